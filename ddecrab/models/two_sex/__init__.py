"""The two-sex assessment of eastern Bering Sea snow crab (Szuwalski 2022)."""

from ddecrab.models.two_sex.model import TwoSex
from ddecrab.models.two_sex.published import params_from_par

__all__ = ["TwoSex", "params_from_par"]
