"""The snow crab model of GMACS, with the bridge models of Szuwalski (2023) as presets."""

from ddecrab.models.gmacs.model import Gmacs
from ddecrab.models.gmacs.published import params_from_par

__all__ = ["Gmacs", "params_from_par"]
