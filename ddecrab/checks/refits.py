"""What refits share: a model that can travel to a worker, and the outputs that they send back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from ddecrab.advice.key_results import KEY_RESULTS, key_results
from ddecrab.assessment import main_outputs
from ddecrab.inference.draws import Draws
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.fit import Fit, Summary
from ddecrab.inference.methods import InferenceSettings, infer
from ddecrab.messages import Message, note
from ddecrab.models import relatives
from ddecrab.models.base import Maker, Model, reported_names
from ddecrab.models.parameters.space import Space
from ddecrab.phrases import listed
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.jobs import Failure, Outcome, Travelling
from ddecrab.runtime.users_code import code_identity, pickled_whole
from ddecrab.settings import parse
from ddecrab.stocks import Stock

_MOST_ELEMENTS = 8  # longer parameters are deviations by year or size, too many to list


@dataclass(frozen=True, eq=False)
class Subject(Travelling):
    """A model and how it is fitted, as plain data, so that workers need no shared disk."""

    maker: Maker
    stock: Stock
    settings: dict[str, Any]
    engine: str
    method: str
    inference: InferenceSettings
    point: np.ndarray  # the flat vector of the estimate
    surveyed: bool = True  # if not, the model forgets its surveys, as it does in a simulation

    @classmethod
    def of(
        cls,
        model: Model,
        method: str,
        inference: InferenceSettings,
        point: np.ndarray,
        surveyed: bool = True,
    ) -> Self:
        settings = model.settings.model_dump(mode="json")
        searching = inference.optimizer.model_copy(update={"search": True})  # or it is no refit
        inference = inference.model_copy(update={"optimizer": searching})
        subject = cls(
            model.maker, model.stock, settings, model.engine, method, inference, point, surveyed
        )
        vars(subject)["model"] = model
        return subject

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        return cls.of(fit.model, fit.method, fit.inference, fit.estimate.point)

    @cached_property
    def model(self) -> Model:
        settings = parse(self.maker.settings_type, self.settings)
        model = self.maker(self.stock, settings, self.engine)
        return model if self.surveyed or not model.about.has_prior else relatives.unobserved(model)

    @cached_property
    def space(self) -> Space:
        return Space.of(self.model.parameters)

    def identity(self) -> Any:
        maker: object = self.maker
        if isinstance(maker, type):  # one from outside ddecrab may have been edited since
            is_ours = maker.__module__.partition(".")[0] == "ddecrab"
            maker = maker.__qualname__ if is_ours else code_identity(pickled_whole(maker))
        return self.__getstate__() | {
            "maker": maker,
            "stock": (self.stock.kind, self.stock.tables, self.stock.facts),
            "inference": self.inference.model_dump(),
        }

    def on(self, stock: Stock, whole: Stock | None = None) -> Model:
        """Return the same model of other data."""
        return self.maker(stock, self.model.settings, self.engine, whole)

    def refitted(self, model: Model, seed: Sequence[int]) -> Estimate:
        """Fit a relative of the model from the estimate, or from scratch if that goes wrong."""
        own = Space.of(model.parameters).shapes == self.space.shapes
        arguments = (model, self.method, self.inference, job_seed(seed))
        estimate = infer(*arguments, self.point if own else None, progress=False)
        if own and self.method == "mle" and not estimate.converged:
            fresh = infer(*arguments, progress=False)
            return fresh if fresh.converged else estimate
        return estimate


def job_seed(words: Sequence[int]) -> int:
    """Return one seed from the run's seed and the number of a job."""
    return int(np.random.SeedSequence(list(words)).generate_state(1)[0])


def outputs_at(model: Model, vectors: np.ndarray) -> dict[str, Any]:
    """Return ``main_outputs`` with a row for each flat vector."""
    params = Space.of(model.parameters).unflatten(np.atleast_2d(vectors))
    return in_batches(main_outputs, model.quick(), params, model.lanes)


def outputs_of(model: Model, vector: np.ndarray) -> dict[str, Any]:
    """Return ``main_outputs`` at one flat vector."""
    return jax.tree.map(lambda rows: rows[0], outputs_at(model, vector))


def tracked(model: Model, outputs: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return ``key_results`` and the elements of short parameters, from outputs with rows."""
    columns = key_results(model, outputs)
    for name, rows in outputs["parameters"].items():
        if rows[0].size <= _MOST_ELEMENTS:
            names = reported_names(model, name, rows.shape[1:])
            columns = dict(zip(names, rows.reshape(len(rows), -1).T, strict=True)) | columns
    return {name: columns[name] for name in sorted(columns, key=_rank)}


def _rank(name: str) -> tuple[int, str]:
    return (KEY_RESULTS.index(name) if name in KEY_RESULTS else len(KEY_RESULTS), name)


def tracked_summary(model: Model, estimate: Estimate) -> dict[str, Any]:
    """Return the names of all that is ``tracked``, the fields of its `Summary`, and any problem."""
    spreads = Draws.whole(model, estimate).spreads(main_outputs)
    positive = set(KEY_RESULTS) - {"footprint"}
    summaries = {
        group: {name: np.array(x.summary(name in positive)) for name, x in spreads[group].items()}
        for group in ("parameters", "series", "advice")
    }
    columns = tracked(model, summaries)  # whose rows are the fields
    by_field = dict(zip(Summary._fields, np.array(list(columns.values())).T, strict=True))
    return {"problem": " ".join(estimate.problems), "names": list(columns), **by_field}


def problem_of(outcome: Outcome) -> str:
    """Say why a refit failed or has not converged; nothing if all is well."""
    return outcome.reason if isinstance(outcome, Failure) else str(outcome["problem"])


def left_out(noun: str, labels: Sequence[Any], outcomes: Sequence[Outcome]) -> tuple[Message, ...]:
    """Return a note on the refits that failed or did not converge, if there are any."""
    bad = {label: why for label, o in zip(labels, outcomes, strict=True) if (why := problem_of(o))}
    if not bad:
        return ()
    text, reason = "Not converged, and left out: {refits}. {reason}", next(iter(bad.values()))
    return (note("left_out", text, refits=f"{noun} {listed(bad)}", reason=reason),)
