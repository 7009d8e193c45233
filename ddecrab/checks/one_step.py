"""One-step-ahead residuals, which are independent and standard normal if the model is right.

Plain residuals are not: the classes of a composition share its total, and random effects have
been fitted to the very data that they are judged by.
"""

from typing import cast

import numpy as np
import pandas as pd
import scipy
from threadpoolctl import threadpool_limits

from ddecrab.checks.finding import Finding
from ddecrab.checks.residuals import DRAWN_ZEROS, LEAST_TESTED_SHARE
from ddecrab.checks.size_samples import fit_samples
from ddecrab.inference.fit import Fit
from ddecrab.inference.optimising.objective import Objective, Surface
from ddecrab.messages import note
from ddecrab.models.base import Model
from ddecrab.models.observation import at_most, is_censored, size_compositions
from ddecrab.models.observation.likelihoods import censored_moments, censored_quantile
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Solved, Tiered
from ddecrab.models.relatives import unobserved
from ddecrab.phrases import listed
from ddecrab.runtime.batches import in_batches

LEVEL = 0.05  # shared among the series
_LEAST_POWER = 0.8  # to find residuals whose sd is 2, in a series that counts as tested
_NUDGE = 1e-6
_LEAST_PRECISION = 1e-9  # of a random effect that has no prior of its own


def applies_to(model: Model) -> bool:
    is_sampled = any(own.panels for own in size_compositions(model.observed).values())
    return is_sampled or _has_random_states(model)


def _has_random_states(model: Model) -> bool:
    """A delay model's scores and shared survey errors do not fit ``total_residuals``."""
    return not isinstance(model, Solved) and any(own.random for own in model.parameters.values())


def total_residuals(model: Model, point: np.ndarray) -> pd.DataFrame:
    """Return the residual of each index and catch, given the earlier ones, at these parameters.

    The model is made linear in its random effects about their values in ``point``. The data are
    then jointly normal, and each is conditioned on those before it.
    """
    space, rows = Space.of(model.parameters), model.observations
    rows = rows.dropna(subset="value").sort_values("time", kind="stable")
    random = space.free & space.random
    nudged = point + np.vstack([0 * point, _NUDGE * np.eye(len(point))[random]])
    expected, sd = (
        x[:, rows.index] for x in in_batches(Model.predict, model, space.unflatten(nudged))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        y, fitted = (np.where(rows["log_scale"], np.log(x), x) for x in (at_most(rows), expected))
    J = (fitted[1:] - fitted[0]).T / _NUDGE
    with threadpool_limits(1):
        prior = Surface(Objective(unobserved(model), space), space, point, random).problem
        here = prior.at(point[random])
        values, vectors = np.linalg.eigh(prior.hessian(here, central=True))
        covariance = vectors / np.maximum(values, _LEAST_PRECISION) @ vectors.T
        joint = J @ covariance @ J.T + np.diag(sd[0] ** 2)
        error = y - fitted[0] + J @ covariance @ here.gradient
    return rows[["series", "year"]].assign(residual=in_turn(error, joint, is_censored(rows)))


def in_turn(errors: np.ndarray, covariance: np.ndarray, is_limit: np.ndarray) -> np.ndarray:
    """Standardise each of these jointly normal errors, given those before it.

    Where ``is_limit``, the true error lies somewhere under the one given. Its residual is drawn
    at random from there, and later ones are conditioned on the mean and variance of that range.
    """
    errors, covariance, rng = errors.copy(), covariance.copy(), np.random.default_rng(0)
    residuals = np.zeros(len(errors))
    for i in range(len(errors)):
        sd = np.sqrt(covariance[i, i])
        z, slopes = errors[i] / sd, covariance[i:, i] / sd
        mean, variance = censored_moments(z) if is_limit[i] else (z, 0.0)
        residuals[i] = censored_quantile(z, rng.random()) if is_limit[i] else z
        errors[i:] -= slopes * mean
        covariance[i:, i:] -= np.outer(slopes, slopes) * (1 - variance)
    return residuals


def _is_enough(counts: np.ndarray, level: float) -> bool:
    """Tell whether most residuals are in series so long that twice the scatter would fail."""
    power = scipy.special.chdtrc(counts, scipy.special.chdtri(counts, level) / 2**2)
    return counts[power >= _LEAST_POWER].sum() >= max(LEAST_TESTED_SHARE * counts.sum(), 1)


def one_step_ahead(fit: Fit) -> Finding:
    """Test each series for residuals that scatter more than a standard normal."""
    model, parts, weights, notes = fit.model, [], {}, []
    for own in fit_samples(fit):
        name, sizes_mm = f"{own.label} (sizes)", cast(Tiered, model).frame.sizes_mm
        years, sizes = np.meshgrid(own.years, sizes_mm, indexing="ij")
        columns = {"year": years.ravel(), "size_mm": sizes.ravel()}
        parts.append(pd.DataFrame({"series": name, **columns, "residual": own.residuals.ravel()}))
        weights[name] = own.francis_weight(np.asarray(sizes_mm))
    if weights:
        text = "Sample sizes are those of the fit, so a series with little weight passes easily."
        notes.append(note("weighted_samples", text))
    if _has_random_states(model):
        parts.append(total_residuals(model, fit.estimate.point))
        text = (
            "Indices and catches are forecast from the earlier ones, with the random effects "
            "integrated out. Compositions are judged at the random effects' estimates."
        )
        notes.append(note("integrated_residuals", text))
        if is_censored(model.observations).any():
            notes.append(DRAWN_ZEROS)
    residuals = pd.concat(parts, ignore_index=True).dropna(subset="residual")
    by_series = residuals.groupby("series", sort=False)["residual"]
    table = by_series.agg(
        residuals="size", mean="mean", sd="std", squares=lambda z: z @ z
    ).reset_index()
    table["p"] = scipy.special.chdtrc(table["residuals"], table.pop("squares"))
    if weights:
        table["francis_weight"] = table["series"].map(weights)
    level = LEVEL / max(len(table), 1)
    failed = table["series"][table["p"] < level]
    passed: bool | None
    passed, verdict = False, f"Too much scatter in {listed(failed)}."
    if failed.empty and _is_enough(table["residuals"].to_numpy(), level):
        passed, verdict = True, "No series scatters more than the model expects."
    elif failed.empty:
        passed, verdict = None, "The residuals are too few to show even twice the expected scatter."
    return Finding(
        kind="one_step",
        title="One-step-ahead residuals",
        passed=passed,
        verdict=verdict,
        threshold=f"p of at least {level:.2g} for each series ({LEVEL} shared among them)",
        values={"least_p": float(table["p"].min())},
        tables={"series": table, "residuals": residuals},
        notes=tuple(notes),
    )
