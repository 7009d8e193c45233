"""Runs many independent jobs: in this process, in local workers, or on a Dask cluster."""

from ddecrab.runtime.jobs.runner import Runner
from ddecrab.runtime.jobs.travelling import Travelling
from ddecrab.runtime.jobs.work import Failure, Outcome, Result

__all__ = ["Failure", "Outcome", "Result", "Runner", "Travelling"]
