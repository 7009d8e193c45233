"""Stock assessment for snow crab and similar stocks."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package does not start JAX.
_HOMES = {
    "CatchAdvice": "advice.projection",
    "DelayModel": "models.delay.own.definition",
    "Evaluation": "evaluation.performance",
    "Fit": "inference.fit",
    "IndexStock": "stocks",
    "InputError": "errors",
    "Simulation": "verbs.simulate",
    "Stability": "exploration.result",
    "check": "verbs.check",
    "data": "verbs.data",
    "dynamics": "verbs.dynamics",
    "evaluate": "verbs.evaluate",
    "fit": "verbs.fit",
    "load_fit": "results.fit_file",
    "load_stock": "stocks",
    "project": "verbs.project",
    "report": "verbs.report",
    "simulate": "verbs.simulate",
    "sweep": "verbs.sweep",
    "tier4": "verbs.tier4",
    "to_numpyro": "verbs.to_numpyro",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ddecrab' has no attribute {name!r}")
    return getattr(import_module(f"ddecrab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
