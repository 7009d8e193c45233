"""The likelihoods of the observation layer, under the path that the manual gives them."""

from ddecrab.models.observation.likelihoods import *  # noqa: F403
