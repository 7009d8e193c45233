"""Whether the latest surveys contradict the fit. It needs only a fit's stored outputs.

Each index's last survey, and each run of its last few, is set against the fit by a t-test. The
error is the survey's own, and as much of the model's as the *earlier* surveys bear out. So a crash
cannot hide behind an error that it has itself inflated, nor behind one great process error.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ddecrab.inference.uncertainty import Summary
from ddecrab.messages import Message, message
from ddecrab.models import observation
from ddecrab.models.base import Model
from ddecrab.models.observation.index import lent_to_zeros, own_errors, with_limits
from ddecrab.models.outputs import BIOMASS
from ddecrab.stocks.areas import areas_of

Outputs = Mapping[str, Mapping[str, Summary]]

FALSE_ALARMS = 0.05  # the chance of a warning if the model is right, shared among all the tests
_FISHABLE_SHARE = 2 / 3  # of that chance: the advice rests on the fitted indices of fishable crab
_FALSE_LEAPS = 0.005  # a further chance, for the test of the last process errors
_LONGEST_RUN = 5
_LEAST_EARLIER = 4  # fewer surveys say too little of the model's error
_LEAST_GAP = 0.1  # of the fitted value. A smaller one is not worth a warning, however sure
_MOST_LEVERAGE = 0.75  # since it is only approximate, it may at most double a residual
_RECENT_YEARS = 2  # an index that ended longer before the others is not among the latest
_MOST_NAMED = 3


class Contradiction(NamedTuple):
    rows: pd.DataFrame  # the latest surveys of one index
    p_value: float

    @property
    def is_below(self) -> bool:
        return bool(self.rows["residual"].iloc[-1] < 0)


def survey_warnings(model: Model, outputs: Outputs) -> tuple[Message, ...]:
    """Return a warning for the indices that end under the fit, and one for those over it."""
    found = contradictions(model, outputs)
    sides = ([one for one in found if one.is_below == side] for side in (True, False))
    return tuple(_warning(own) for own in sides if own) or _leap_warnings(model, outputs)


def contradictions(model: Model, outputs: Outputs) -> list[Contradiction]:
    """Return one for each index that contradicts the fit, with the fishable stock's first."""
    rows = pd.concat([_fitted(model, outputs), *_unfitted(model, outputs)], ignore_index=True)
    rows = _with_residuals(rows)
    rows = rows[np.isfinite(rows["residual"])].sort_values("time", kind="stable")
    last_year = rows.groupby("series")["year"].transform("max")
    rows = rows[last_year >= rows["year"].max() - _RECENT_YEARS]

    found, has_process_error = [], model.about.has_process_error
    groups = rows.groupby(rows["fishable"] & rows["is_fitted"])
    for is_main, group in groups:
        share = _FISHABLE_SHARE if is_main else 1 - _FISHABLE_SHARE
        level = FALSE_ALARMS * (share if len(groups) == 2 else 1)
        for _, own in group.groupby("series"):
            if one := _strongest(own, level / group["series"].nunique(), has_process_error):
                found.append(one)

    def rank(one: Contradiction) -> tuple[bool, bool, float]:
        return not one.rows["fishable"].all(), not one.rows["is_fitted"].all(), one.p_value

    return sorted(found, key=rank)


def _with_residuals(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each ``residual``, and the ``gap`` by which the survey is sure to miss the fit.

    They differ only for a zero. Its residual is drawn from under its limit, so that the scatter is
    right. Its gap is from the limit, and is 0 if the fit too is under that.
    """
    expected, spread = rows["expected"].to_numpy(), rows["spread"].to_numpy()
    residual = observation.residuals(rows, expected, spread, rng=np.random.default_rng(0))
    gap = observation.residuals(rows, expected, spread, observation.at_most(rows))
    is_zero = observation.is_censored(rows)
    return rows.assign(
        residual=residual,
        gap=np.where(is_zero, np.minimum(gap, 0), gap),
        own_sd=np.where(is_zero, lent_to_zeros(rows, rows["own_sd"].to_numpy()), rows["own_sd"]),
    )


def _fitted(model: Model, outputs: Outputs) -> pd.DataFrame:
    """Return the indices, with the fit's value, its whole error ``sd``, and ``leverage``."""
    rows, prediction = model.observations, outputs["prediction"]
    expected, sd = prediction["expected"], prediction["sd"].q50
    with np.errstate(divide="ignore", invalid="ignore"):
        doubt = np.where(rows["log_scale"], expected.sd / expected.q50, expected.sd)
        # The share of a survey's error that the fit has followed.
        leverage = np.nan_to_num((doubt / sd) ** 2).clip(0, _MOST_LEVERAGE)
    rows = rows.assign(expected=expected.q50, sd=sd, spread=sd, leverage=leverage, is_fitted=True)
    return rows.assign(fishable=rows.get("fishable", True))[rows["kind"] == "index"]


def _unfitted(model: Model, outputs: Outputs) -> Iterator[pd.DataFrame]:
    """Yield each index of biomass that the model leaves out, as the stage models do.

    It is set against the fitted biomass, times the usual ratio of the two.
    """
    if "biomass_kt" not in outputs["within_year"]:
        return
    fitted = set(model.observations["series"])
    for area, stock in areas_of(model.advised_stock).items():
        name = BIOMASS._replace(area=area if area in model.about.areas else "").name
        rows = stock.tables["indices"].query("measures == 'biomass' and value >= 0")
        for series, own in rows.groupby("series"):
            label = f"{area}:{series}" if area else series
            biomass_kt = np.interp(
                own["time"], model.about.fortnights, outputs["within_year"][name].q50
            )
            is_short = (own["value"] > 0).sum() <= _LEAST_EARLIER
            if label in fitted or is_short or not (biomass_kt > 0).all():
                continue
            own = with_limits(own)
            ratio = own["value"].where(own["value"] > 0, own["limit"] / 2) / biomass_kt
            yield own.assign(
                series=label,
                own_sd=own_errors(own, log_scale=True),
                expected=biomass_kt * np.median(ratio),
                sd=np.inf,
                spread=np.log(ratio).std(),
                leverage=0.0,
                log_scale=True,
                fishable=True,
                is_fitted=False,
            )


def _strongest(rows: pd.DataFrame, level: float, has_process_error: bool) -> Contradiction | None:
    """Test one index. Half of ``level`` is for its last survey, and half for the longer runs."""
    # The fit's own errors last for years, so an index that it has not seen has runs by chance.
    longest = min(_LONGEST_RUN, len(rows) // 2) if rows["is_fitted"].all() else 1
    found = []
    for count in range(1, max(longest, 1) + 1):
        own_level = level / 2 if count == 1 else level / 2 / (longest - 1)
        earlier, latest = rows.iloc[:-count], rows.iloc[-count:]
        if _lie_apart(latest):
            p_value = _p_value(earlier, latest, has_process_error)
            if p_value < own_level:
                found.append(Contradiction(latest, p_value))
    return min(found, key=lambda one: one.p_value, default=None)


def _lie_apart(latest: pd.DataFrame) -> bool:
    """Tell whether these surveys lie to one side of the fit, and beyond their own 95% error."""
    gap, expected = latest["gap"], latest["expected"].sum()
    is_one_sided = (gap < 0).all() or (gap > 0).all()
    is_beyond = abs(gap.sum()) > 1.96 * np.sqrt(np.nansum(latest["own_sd"] ** 2))
    is_large = abs(latest["value"].sum() - expected) > _LEAST_GAP * abs(expected)
    return bool(is_one_sided and is_beyond and is_large)


def _p_value(earlier: pd.DataFrame, latest: pd.DataFrame, has_process_error: bool) -> float:
    """Return the chance that the latest surveys lie so far from the fit, to either side."""
    own_variance = latest["own_sd"].fillna(0) ** 2
    model_variance = np.maximum(latest["sd"] ** 2 - own_variance, 0)
    if len(earlier) >= _LEAST_EARLIER:
        scatter = (earlier["residual"] - earlier["residual"].mean()) ** 2
        # Residuals are smaller than errors, by as much as the fit has followed them.
        scatter /= 1 - earlier["leverage"]
        if latest["log_scale"].all():
            excess = (scatter - earlier["own_sd"].fillna(0) ** 2).mean()
        else:  # a survey that is low by chance states a small sd, and is no surer for that
            excess = scatter.mean() - own_variance
        model_variance = np.minimum(model_variance, np.maximum(excess, 0))
    leverage = latest["leverage"].mean()
    if not has_process_error:  # the fitted values of a run then move as one
        leverage = min(len(latest) * leverage, _MOST_LEVERAGE)
    variance = np.sum(own_variance + model_variance) * (1 - leverage)
    with np.errstate(divide="ignore"):
        t = abs(latest["gap"].sum()) / np.sqrt(variance)
    freedom = np.sum(1 - earlier["leverage"])  # a fit that follows its surveys uses them up
    return float(2 * stdtr(max(freedom, _LEAST_EARLIER) - 1, -t))


def _leap_warnings(model: Model, outputs: Outputs) -> tuple[Message, ...]:
    """Say so if the fit meets its last survey only by a process error unlike the earlier ones.

    That may fall in the year before, since a stock that overshoots K falls of itself.
    """
    if "process_error" not in outputs["series"]:
        return ()
    rows = _fitted(model, outputs).dropna(subset="value")
    latest = rows[rows["year"] == rows["year"].max()]
    errors, biomass_kt = (
        outputs["series"][name].q50[model.years <= rows["year"].max()]
        for name in ("process_error", "biomass_kt")
    )
    earlier, largest = errors[1:-2], np.abs(errors[-2:]).max()  # the first year need have none
    if len(earlier) < _LEAST_EARLIER or largest < _LEAST_GAP or not earlier.any():
        return ()
    times = largest / np.sqrt(np.mean(earlier**2))
    # Estimated errors are smoothed, so neighbours are alike and count for about half.
    p_value = 2 * stdtr(len(earlier) / 2, -times)
    if not p_value < _FALSE_LEAPS / 2:  # half for each of the two years
        return ()
    sentences = [
        "The latest survey contradicts the fit's earlier course.",
        *(_described(latest.iloc[[row]]) for row in range(min(len(latest), _MOST_NAMED))),
        f"The fit follows it only by a process error of {times:.0f} times the usual size.",
        "Projections let the stock rebound. If the cause lasts, the advice allows too much."
        if biomass_kt[-1] < biomass_kt[-3]
        else "If that rise is an error of the survey, the advice allows too much.",
    ]
    return (message("warning", "survey_leap", " ".join(sentences), {"times": times}),)


def _warning(found: list[Contradiction]) -> Message:
    is_single = len({year for one in found for year in one.rows["year"]}) == 1
    sentences = [
        "The latest survey contradicts the fit."
        if is_single
        else "The latest surveys contradict the fit.",
        *(_described(one.rows) for one in found[:_MOST_NAMED]),
    ]
    indices = [one.rows["series"].iloc[0] for one in found]
    if others := indices[_MOST_NAMED:]:
        sentences.append(f"The same holds for {', '.join(others)}.")
    premise = "If the survey is right" if is_single else "If the surveys are right"
    is_fishable = any(one.rows["fishable"].iloc[0] for one in found)
    others_seen = "these crab" if found[0].rows["unit"].iloc[0] == "crab" else "what was seen"
    seen, advice = ("the stock", "the advice") if is_fishable else (others_seen, "later advice")
    if found[0].is_below:
        sentences.append(f"{premise}, the fit overstates {seen}, and {advice} allows too much.")
    else:
        sentences.append(f"{premise}, the fit understates {seen}, and {advice} is too cautious.")
    kind = "survey_under_fit" if found[0].is_below else "survey_over_fit"
    return message("warning", kind, " ".join(sentences), {"indices": indices})


def _described(rows: pd.DataFrame) -> str:
    """Say what the last survey found, in the unit of its index."""
    last = rows.iloc[-1]
    factor, unit = (1e-6, "million crab") if last["unit"] == "crab" else (1.0, last["unit"])

    def shown(value: float) -> str:
        return np.format_float_positional(factor * value, 3, fractional=False, trim="-")

    value, expected, own_sd = last["value"], last["expected"], last["own_sd"]
    unit = "" if unit in ("", "relative") else f" {unit}"
    if observation.is_censored(rows)[-1]:
        finding = f"nothing (that is, under {shown(last['limit'])}{unit})"
    elif np.isnan(own_sd):
        finding = f"{shown(value)}{unit} (with no stated error)"
    else:
        sd = value * np.sqrt(np.expm1(own_sd**2)) if last["log_scale"] else own_sd
        finding = f"{shown(value)} ± {shown(sd)}{unit} (its own standard error)"
    name = f"The index '{last['series']}'" + ("" if last["is_fitted"] else ", which is not fitted,")
    latest = f"found {finding} in {last['year']}, where the fit expects {shown(expected)}{unit}."
    if len(rows) == 1:
        return f"{name} {latest}"
    gap = abs(rows["value"].sum() / rows["expected"].sum() - 1)
    return (
        f"{name} lies {'under' if value < expected else 'over'} the fit in each of its last "
        f"{len(rows)} surveys, by {gap:.0%} on average since {rows['year'].iloc[0]}. It {latest}"
    )
