"""The report's section on the run that a stock was read from, and the management table."""

import numpy as np
import pandas as pd

from ddecrab.advice.published import GROUP, comparison, has_run
from ddecrab.advice.status import MSST
from ddecrab.inference.fit import Fit
from ddecrab.models.protocols import Tiered
from ddecrab.models.size.outputs import years_averaged
from ddecrab.reporting.page.pieces import Section

_RECENT_YEARS = 5
_LABELS = {"b_msy": "B_MSY", "status": "B / B_MSY", "f_msy": "F_MSY", "f_ofl": "F_OFL"}
_LABELS |= {"ofl": "OFL", "ofl_consistent": "OFL, all deaths", "mmb": "MMB in"}
_LABELS |= {"objective": "Objective:"}
_MANAGEMENT = {"msst_kt": "MSST", "mmb_kt": "MMB", "retained_kt": "Retained catch"}
_MANAGEMENT |= {"total_catch_kt": "Total catch", "ofl_kt": "OFL", "abc_kt": "ABC"}


def run_section(fit: Fit) -> Section:
    section = Section("Against the run's own output")
    if not has_run(fit.model):
        return section
    table = comparison(fit)
    is_last = (table["quantity"] != "mmb") | (table["element"] == str(fit.model.last_year))
    rows = table[table["quantity"].isin(_LABELS) & is_last]
    shown = {"Quantity": rows["quantity"].map(_LABELS) + " " + rows["element"]}
    columns = {"GMACS": rows["run"], "ddecrab at its estimates": rows["at_run"]}
    is_refit = GROUP not in fit.outputs or not np.allclose(
        rows["at_run"], rows["estimate"], 1e-9, equal_nan=True
    )
    columns |= {"This fit": rows["estimate"]} if is_refit else {}
    is_objective = rows["quantity"] == "objective"
    for name, values in columns.items():
        digits = np.where(is_objective, values.map("{:,.4f}".format), values.map("{:,.6g}".format))
        shown[name] = np.where(values.isna(), "–", digits)
    unit = fit.model.about.own_weight_unit or "its own unit"
    caption = (
        f"The run and this fit, with weights in {unit}. published.csv has every year and parameter."
    )
    section.add_sheet(caption, pd.DataFrame(shown))
    gaps = (table["sd"].where(table["sd"] > 0) / table["run_sd"] - 1).abs().dropna()
    if len(gaps):
        section.items.append(
            f"The run printed {len(gaps)} standard errors that this fit has too. Ours differ from "
            f"them by {gaps.median():.2%} in the median, and {np.mean(gaps <= 0.02):.0%} are "
            "within 2%."
        )
    return section


def management_table(fit: Fit) -> pd.DataFrame:
    """Return the recent years as this fit sees them, and then the advice year at F_OFL."""
    advice = fit.advice_at("q50")
    series = {name: own.q50[-_RECENT_YEARS:] for name, own in fit.outputs["series"].items()}
    past = {"year": fit.model.years[-_RECENT_YEARS:], "mmb_kt": series["biomass_kt"]}
    past |= {"retained_kt": series["catch_kt"]}
    # The state-space model has no discards, so its total is unknown.
    past |= {"total_catch_kt": series["catch_kt"] + series.get("dead_discards_kt", np.nan)}
    ahead = {"year": [fit.model.last_year + 1], "mmb_kt": advice["projected_mmb_kt"]}
    abc_kt = fit.model.settings.advice.abc_share * advice["ofl_kt"]
    ahead |= {"ofl_kt": advice["ofl_kt"], "abc_kt": abc_kt}
    table = pd.concat([pd.DataFrame(past), pd.DataFrame(ahead)], ignore_index=True)
    return table.assign(msst_kt=MSST * advice["b_msy_kt"])[["year", *_MANAGEMENT]]


def management_section(fit: Fit) -> Section:
    section = Section("Management table")
    if not isinstance(fit.model, Tiered) or "ofl_kt" not in fit.outputs["advice"]:
        return section
    settings = fit.model.settings.advice
    advice = fit.advice_at("q50")
    basis = {
        "Year": fit.model.last_year + 1,
        "Tier": settings.tier,
        f"B_MSY ({fit.unit})": advice["b_msy_kt"],
        f"MMB ({fit.unit})": advice["projected_mmb_kt"],
        "MMB / B_MSY": advice["status"],
        "F_MSY": advice["f_msy"],
        "F_OFL": advice["f_ofl"],
        "Years behind B_MSY": years_averaged(
            fit.model, "recruitment" if settings.tier == 3 else "biomass"
        ),
    }
    caption = (
        "Status and catch. MSST is half of B_MSY, and total catch counts the discards that die. "
        f"The last row is projected at F_OFL, and its ABC is {settings.abc_share:.0%} of the OFL. "
        "Earlier rows are this fit's estimates. The TAC, OFL and ABC that were set then are not "
        "in the data."
    )
    labels = {name: f"{label} ({fit.unit})" for name, label in _MANAGEMENT.items()}
    section.add_sheet(caption, management_table(fit).rename(columns=labels | {"year": "Year"}))
    section.add_sheet("The basis of the OFL.", pd.DataFrame([basis]))
    return section
