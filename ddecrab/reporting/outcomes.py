"""Former home of this name."""

from ddecrab.results.store import add_evaluation

__all__ = ["add_evaluation"]
