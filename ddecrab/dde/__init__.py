"""Delay differential equations with fixed or estimated lags, forcing from data, and impulses.

Write the equations once as a `System`, say when things happen with `schedule`, and `solve` on
any of three engines, with gradients. docs/delay-systems.md has a worked example.
"""

from ddecrab.dde.functions import exp, log, maximum, minimum, sqrt, tanh
from ddecrab.dde.grid import Schedule, schedule
from ddecrab.dde.solving import ENGINES, solve, usable_engine
from ddecrab.dde.system import System

__all__ = [
    "ENGINES",
    "Schedule",
    "System",
    "exp",
    "log",
    "maximum",
    "minimum",
    "schedule",
    "solve",
    "sqrt",
    "tanh",
    "usable_engine",
]
