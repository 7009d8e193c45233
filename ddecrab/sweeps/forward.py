"""Runs a model forward, fished and unfished, on each set of a design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.advice import status
from ddecrab.advice.footprint import footprint
from ddecrab.batches import in_batches
from ddecrab.checks.refits import Subject
from ddecrab.errors import require_choice
from ddecrab.jobs import Failure, Runner
from ddecrab.models import hints
from ddecrab.models.base import Model
from ddecrab.models.parameters import Shapes, unflatten
from ddecrab.sweeps.designs import Factor
from ddecrab.sweeps.factors import SCENARIOS

STATES = ("ok", "negative", "failed", "not run")
OK, NEGATIVE, FAILED, NOT_RUN = range(len(STATES))
_DEFAULT_OUTPUTS = ("footprint", "mean_footprint", "biomass_kt", "unfished_biomass_kt")
_DEFAULT_ADVICE = ("msy_kt", "ofl_kt")
_MEAN = "mean_"
_SETS_PER_JOB = (64, 8192)


class Plan(NamedTuple):
    """How a row of the design becomes a flat vector followed by the scenarios."""

    base: Any
    column: Any  # of the factor that sets each element; -1 for none
    unit: Any  # what that factor's value multiplies
    known: Any  # by year: 0 in any padding

    @classmethod
    def of(cls, subject: Subject, factors: Sequence[Factor]) -> "Plan":
        base = np.append(subject.point, np.ones(len(SCENARIOS)))
        column, unit = np.full(len(base), -1), np.ones(len(base))
        for number, factor in enumerate(factors):
            at = list(factor.elements) or [len(subject.point) + list(SCENARIOS).index(factor.name)]
            column[at], unit[at] = number, base[at] if factor.range.relative else 1.0
        return cls(base, column, unit, 1.0 * (subject.model.years <= subject.model.last_year))


@dataclass(frozen=True)
class _Run:
    """*Traced.* Gives one set's outputs, then its state. Equal ones share a compilation."""

    shapes: Shapes
    outputs: tuple[str, ...]

    def __call__(self, shared: tuple[Model, Plan], row: Array) -> Array:
        values, state = self.everything(shared, row)
        return jnp.stack([*(values[name] for name in self.outputs), state])

    def everything(self, shared: tuple[Model, Plan], row: Array) -> tuple[dict[str, Array], Array]:
        model, plan = shared
        given = row[plan.column]
        vector = jnp.where((plan.column < 0) | jnp.isnan(given), plan.base, given * plan.unit)
        params = unflatten(self.shapes, vector[: -len(SCENARIOS)])
        landings, habitat, trend = vector[-len(SCENARIOS) :]
        count, habitats = plan.known.sum(), jnp.array([habitat, habitat * trend])

        both, lowest = jax.vmap(lambda fishing: hints.scenario(model, params, fishing, habitats))(
            jnp.array([landings, 0.0])
        )
        fished, unfished = both["biomass_kt"]
        series = {name: values[0] for name, values in both.items()}
        series |= {"unfished_biomass_kt": unfished, "footprint": footprint(fished, unfished)}
        values = {name: x[count.astype(int) - 1] for name, x in series.items()}
        values |= {_MEAN + n: jnp.where(plan.known, x, 0).sum() / count for n, x in series.items()}
        if not self.outputs or set(self.outputs) - set(values):
            values = status.advice(model, params, landings) | values

        finite = jnp.isfinite(values["mean_biomass_kt"] + values["mean_unfished_biomass_kt"])
        blown = ~(finite & jnp.isfinite(lowest).all())
        return values, jnp.select([blown, lowest.min() < 0], [FAILED, NEGATIVE], OK)


def output_names(subject: Subject, plan: Plan, asked: Sequence[str]) -> tuple[str, ...]:
    """Check the outputs that were asked for, or choose the usual ones."""
    run, shared = _Run(subject.space.shapes, ()), (hints.quick(subject.model), plan)
    known = list(jax.eval_shape(run.everything, shared, np.zeros(1))[0])
    for name in asked:
        require_choice("output", name, known)
    usual = (name for name in (*_DEFAULT_OUTPUTS, *_DEFAULT_ADVICE) if name in known)
    return tuple(dict.fromkeys(asked or usual))


def _chunk(shared: tuple[Subject, Plan, tuple[str, ...]], sets: np.ndarray) -> dict[str, Any]:
    subject, plan, outputs = shared
    run = _Run(subject.space.shapes, outputs)
    return {
        "values": in_batches(
            run, (hints.quick(subject.model), plan), sets, hints.lanes(subject.model)
        )
    }


def run_sets(
    runner: Runner, subject: Subject, plan: Plan, outputs: tuple[str, ...], sets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the outputs [set, output], each set's place in ``STATES``, and why any job failed."""
    # The size of a job follows from the design alone, so any executor can resume any other's run.
    size = int(np.clip(2 ** (len(sets) // 64).bit_length(), *_SETS_PER_JOB))
    firsts = range(0, len(sets), size)
    tasks = [{"sets": sets[first : first + size]} for first in firsts]
    outcomes = runner.run(f"Running {len(sets):,} sets", _chunk, (subject, plan, outputs), tasks)
    table = np.full((len(sets), len(outputs) + 1), np.nan)
    table[:, -1] = NOT_RUN
    for first, outcome in zip(firsts, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            table[first : first + size] = outcome["values"]
    table[np.isinf(table)] = np.nan
    reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
    return table[:, :-1], table[:, -1].astype(np.int8), reasons
