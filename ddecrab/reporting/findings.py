"""Former home of these names."""

from ddecrab.results.store import latest_hindcast, name_of
from ddecrab.runtime.ownership import JOBS

__all__ = ["JOBS", "latest_hindcast", "name_of"]
