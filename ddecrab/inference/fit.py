"""A fitted model with everything derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ddecrab.inference.elements import named_space
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.lags import estimated_lags
from ddecrab.inference.methods import InferenceSettings
from ddecrab.inference.uncertainty import Summary
from ddecrab.messages import Message, note
from ddecrab.models.base import Model, reported_names
from ddecrab.models.outputs import CYCLE_FOOTPRINT, FOOTPRINT
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.models.protocols import Solved
from ddecrab.results.names import WeightUnit, unit_of


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of ``ddecrab.fit``. Its tables are those of the result folder."""

    model: Model
    model_name: str
    preset: str
    method: str
    seed: int
    inference: InferenceSettings
    estimate: Estimate
    # By group (parameters, series, within_year, details, prediction, advice, components) and name.
    outputs: dict[str, dict[str, Summary]]
    # "posterior": reported parameters by chain and draw. "status": joint samples of the last year.
    # "mixing": the ess and rhat of each reported element.
    samples: dict[str, dict[str, np.ndarray]]
    diagnostics: dict[str, float]
    problems: tuple[Message, ...]  # why it has not converged
    warnings: tuple[str, ...]
    versions: dict[str, str]
    folder: Path | None = None
    checksum: str = ""  # of its fit.nc, by which we tell whether the folder still holds it

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit of {self.label}: {verdict}>"

    @property
    def label(self) -> str:
        return f"{self.model.stock.name}, {self.model_name}, {self.preset}"

    @property
    def converged(self) -> bool:
        """Whether it passed all of its checks. If not, ``problems`` says why."""
        return not self.problems

    @property
    def notes(self) -> tuple[str, ...]:
        """The caveats that are not ``warnings``."""
        model = self.model
        notes = [*model.stock.notes]
        # A fit keeps the warnings that it was stored with. What has become one since stays here.
        for said in model.about.warnings:
            if not self.has_warned(said):
                notes.append(note("later_warning", "{said}", said=said))
        notes += model.about.notes
        entries = model.settings.statements() if isinstance(model.settings, ModelSettings) else ()
        if fixed := ", ".join(key for _, key, entry in entries if entry.fixed):
            text = "These are fixed, so the intervals leave out any doubt about them: {fixed}."
            notes.append(note("fixed_parameters", text, fixed=fixed))
        return (*notes, *self._lag_notes())

    def _lag_notes(self) -> list[Message]:
        if not len(places := estimated_lags(self.model)):
            return []
        names, table = named_space(self.model).names, self.parameters.set_index("parameter")
        text = "The lag '{name}' is {q50:.3g} years. Its 95% interval is {q025:.3g} to {q975:.3g}."
        return [
            note("lag", text, name=name, **{x: table[x][name] for x in ("q025", "q50", "q975")})
            for name in (names[at] for at in places)
        ]

    def has_warned(self, said: str) -> bool:
        """Tell whether it has this warning. Those that earlier releases stored have no kind."""
        kinds = {own.kind for own in self.warnings if isinstance(own, Message)}
        return said in self.warnings or (isinstance(said, Message) and said.kind in kinds)

    @property
    def unit(self) -> WeightUnit:
        return unit_of(self.model)

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter: estimate, sd, quantiles, and for NUTS ess and rhat."""
        summaries = self.outputs["parameters"]
        names = [element for name in summaries for element in self.element_names(name)]
        columns = {
            field: np.concatenate(
                [np.ravel(getattr(summary, field)) for summary in summaries.values()]
            )
            for field in Summary._fields
        }
        mixing = {name: self.samples["mixing"].get(name, np.nan) for name in ("ess", "rhat")}
        return pd.DataFrame({"parameter": names, **columns, **mixing})

    def element_names(self, name: str) -> list[str]:
        """Return the names that the elements of one parameter have in ``parameters``."""
        return reported_names(self.model, name, np.shape(self.outputs["parameters"][name].estimate))

    @property
    def series(self) -> pd.DataFrame:
        """A row for each yearly quantity and time, with its estimate, sd and quantiles."""
        return self.unit.named(series_table(self.outputs["series"], self.model.about.times))

    @property
    def within_year(self) -> pd.DataFrame:
        """The same as ``series`` by fortnight. It is empty for a model with yearly steps."""
        return series_table(self.outputs["within_year"], self.model.about.fortnights)

    @property
    def footprints(self) -> pd.DataFrame:
        """Each fishery's footprint on each species. It is empty for a model without species."""
        return footprint_table(self.model, self.outputs)

    @property
    def advice(self) -> dict[str, float]:
        """Reference points and the overfishing level, where they apply. NaN has no solution."""
        return self.unit.named(self.advice_at("estimate"))

    def advice_at(self, statistic: Literal["estimate", "q50"]) -> dict[str, float]:
        """Return the advice under the code's own names, whatever the stock's unit."""
        return {name: float(getattr(x, statistic)) for name, x in self.outputs["advice"].items()}

    @property
    def summary(self) -> dict[str, Any]:
        """The verdict, diagnostics, objective and advice, as in summary.json."""
        components = {name: float(s.estimate) for name, s in self.outputs["components"].items()}
        objective = sum(components.values())
        is_marginal = any(np.any(spec.random) for spec in self.model.parameters.values())
        is_marginal &= self.estimate.is_quick or not isinstance(self.model, Solved)
        if is_marginal and self.estimate.objective is not None:
            components["laplace_correction"] = self.estimate.objective - objective
        return {
            "converged": self.converged,
            "warnings": [*self.problems, *self.warnings],
            "notes": list(self.notes),
            "stock": self.model.stock.name,
            "model": self.model_name,
            "preset": self.preset,
            "method": self.method,
            "engine": self.model.engine,
            "seed": self.seed,
            "diagnostics": dict(self.diagnostics),
            "objective": objective if self.estimate.objective is None else self.estimate.objective,
            "components": components,
            "advice": self.advice,
        }


def footprint_table(model: Model, outputs: Mapping[str, Mapping[str, Summary]]) -> pd.DataFrame:
    """Return a row for each species, fishery and period: the last year, and whole cycles."""
    about, rows, last = model.about, [], int(model.last_year - model.years[0])
    for species, by in product(about.species, [*about.fisheries, ""] if about.fisheries else []):
        yearly, cycled = (
            x._replace(species=species, by=by).name for x in (FOOTPRINT, CYCLE_FOOTPRINT)
        )
        whose = (species, by or "all fishing")
        rows.append((*whose, "last year", *(x[last] for x in outputs["series"][yearly])))
        rows.append((*whose, "whole cycles", *map(float, outputs["details"][cycled])))
    return pd.DataFrame(rows, columns=["species", "fishery", "period", *Summary._fields])


def series_table(summaries: dict[str, Summary], times: np.ndarray) -> pd.DataFrame:
    """Return series over the same times as one long table."""
    frames = [
        pd.DataFrame({"quantity": name, "time": times, **summary._asdict()})
        for name, summary in summaries.items()
    ]
    empty = pd.DataFrame(columns=["quantity", "time", *Summary._fields])
    return pd.concat(frames, ignore_index=True) if frames else empty
