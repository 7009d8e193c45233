"""A fit beside what needs no model: its biomass by the survey's, and its footprint by the ledger's.

It needs only a fit's stored outputs, and plays no part in the fit.
"""

import numpy as np
import pandas as pd

from ddecrab.advice.ledger import landed_before_kt, ledger
from ddecrab.messages import Message, message
from ddecrab.models.base import Model
from ddecrab.models.outputs import BIOMASS, CATCH, FOOTPRINT
from ddecrab.phrases import number
from ddecrab.review.contradiction import Outputs
from ddecrab.stocks.areas import areas_of

COMPARED_SURVEYS = 25  # the last ones, since a ledger lacks the landings before the data
MOST_FOOTPRINT_GAP = 0.15
MOST_BIOMASS_FACTOR = 2.0

_BIOMASS_DIFFERS = (
    "The fit's biomass{where} is far from the survey's. From {first_year} to {last_year} it "
    "averages {biomass} kt, where the index '{series}' found {surveyed} kt. Unless that survey "
    "{excuse}, the fit {consequence}."
)
_TOO_LARGE = {
    "excuse": "misses most of the fishable stock",
    "consequence": "overstates the stock, and the advice allows too much",
}
_TOO_SMALL = {
    "excuse": "counts far more than the fishable stock",
    "consequence": "understates the stock, and the advice allows too little",
}
_FOOTPRINT_DIFFERS = (
    "The fit's footprint{where} is far from the ledger's. From {first_year} to {last_year} it "
    "averages {footprint:.2f}, where the landings, the index '{series}' and a natural mortality of "
    "{mortality:g} give {ledger_footprint:.2f}. If the ledger is right, the fit {verb} what "
    "fishing has removed."
)


def second_opinion(model: Model, outputs: Outputs) -> pd.DataFrame:
    """Return the `ledger`, with the fit's median ``biomass_kt`` and ``footprint`` at each survey.

    ``compared`` marks the surveys whose means are judged. It has no rows if there is no opinion.
    """
    table = ledger(model.advised_stock, model.about.known_mortality)
    if table.empty or not model.about.has_second_opinion:
        return table[:0]
    parts = []
    for area, rows in table.groupby("area", sort=False):
        biomass_kt, footprint = _at_surveys(model, outputs, str(area), rows)
        is_compared = np.arange(len(rows)) >= len(rows) - COMPARED_SURVEYS
        parts.append(rows.assign(biomass_kt=biomass_kt, footprint=footprint, compared=is_compared))
    return pd.concat(parts)


def _at_surveys(
    model: Model, outputs: Outputs, area: str, rows: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Take the fit's nearest reading, and remove the catch that came between it and the survey."""
    stock, about = areas_of(model.advised_stock)[area], model.about
    if series := outputs["within_year"]:
        at = np.abs(rows["time"].to_numpy()[:, None] - about.fortnights).argmin(axis=1)
        gone_kt = landed_before_kt(stock, rows["time"])
        gone_kt -= landed_before_kt(stock, about.fortnights[at])
    else:  # a yearly model reads the stock before the fishery
        series, at = outputs["series"], rows["year"].to_numpy() - model.years[0]
        catch_kt = series[CATCH.name].q50
        timing = rows.merge(stock.tables["indices"], on=["series", "year"])["timing"]
        mixed_kt = (catch_kt[at] + catch_kt[np.maximum(at - 1, 0)]) / 2
        gone_kt = np.select([timing == "after", timing == "mixed"], [catch_kt[at], mixed_kt])
    whose = area if area in about.areas else ""
    read_kt, footprint = (series[x._replace(area=whose).name].q50[at] for x in (BIOMASS, FOOTPRINT))
    left_kt = np.maximum(read_kt - gone_kt, 0)
    share_left = np.divide(left_kt, read_kt, out=np.zeros(len(at)), where=read_kt > 0)
    return left_kt, 1 - (1 - footprint) * share_left


def means(opinion: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each area of a `second_opinion`, with its means over the compared years."""
    groups = opinion[opinion["compared"]].groupby(["area", "series"], sort=False)
    years = groups["year"].agg(first_year="min", last_year="max")
    values = groups[["biomass_kt", "surveyed_kt", "footprint", "ledger_footprint"]].mean()
    return years.join(values).reset_index()


def second_opinion_warnings(model: Model, outputs: Outputs) -> tuple[Message, ...]:
    """Warn of each area whose biomass is far from the survey, or footprint from the ledger."""
    opinion = second_opinion(model, outputs)
    if opinion.empty:
        return ()
    warnings = []
    for row in means(opinion).to_dict("records"):
        where = f" in {row['area']}" if row["area"] in model.about.areas else ""
        fitted_kt, surveyed_kt = row["biomass_kt"], row["surveyed_kt"]
        facts = {name: row[name] for name in ("area", "series", "first_year", "last_year")}
        if max(fitted_kt, surveyed_kt) > MOST_BIOMASS_FACTOR * min(fitted_kt, surveyed_kt):
            words = _TOO_LARGE if fitted_kt > surveyed_kt else _TOO_SMALL
            sizes = {"biomass": number(fitted_kt), "surveyed": number(surveyed_kt)}
            text = _BIOMASS_DIFFERS.format(where=where, **facts, **sizes, **words)
            values = facts | {"biomass_kt": fitted_kt, "surveyed_kt": surveyed_kt}
            warnings.append(message("warning", "biomass_far_from_survey", text, values))
        if abs(gap := row["footprint"] - row["ledger_footprint"]) > MOST_FOOTPRINT_GAP:
            values = facts | {name: row[name] for name in ("footprint", "ledger_footprint")}
            values["mortality"] = model.about.known_mortality
            verb = "overstates" if gap > 0 else "understates"
            text = _FOOTPRINT_DIFFERS.format(where=where, verb=verb, **values)
            own = outputs.get("parameters", {}).get("natural_mortality")
            if own is not None and own.sd > 0:
                text += f" The fit's own natural mortality is {own.q50:.2g}."
            warnings.append(message("warning", "footprint_far_from_ledger", text, values))
    return tuple(warnings)
