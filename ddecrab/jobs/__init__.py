"""Runs many independent jobs: in this process, in local workers, or on a Dask cluster."""

from ddecrab.jobs.runner import Runner
from ddecrab.jobs.travelling import Travelling
from ddecrab.jobs.work import Failure, Outcome, Result

__all__ = ["Failure", "Outcome", "Result", "Runner", "Travelling"]
