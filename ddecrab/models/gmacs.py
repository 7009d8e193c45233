"""The converter of published estimates, under the path that the manual gives it."""

from ddecrab.models.published.gmacs import params_from_par as params_from_par
