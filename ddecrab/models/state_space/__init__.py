"""The state-space models of Murphy, Rugolo & Turnock (2018), one sex at a time."""

from ddecrab.models.state_space.model import StateSpace

__all__ = ["StateSpace"]
