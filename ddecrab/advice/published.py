"""A fit beside the run of other software that its stock was read from."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ddecrab.advice.overfishing import ADVICE_LABELS
from ddecrab.inference.fit import Fit, Summary
from ddecrab.messages import Message, warning
from ddecrab.models.base import Model
from ddecrab.models.protocols import Searched
from ddecrab.results.names import unit_of
from ddecrab.stocks.size_forms import WEIGHT_UNITS

GROUP = "published"  # among a fit's outputs: our results at the run's own estimates
SAME_OBJECTIVE = 0.01
_SAME_OPTIMUM = 0.1
_WIDE_GAP = 0.05  # between the two ways of counting the OFL
_ADVICE = {"b_msy": "b_msy_kt", "status": "status", "f_msy": "f_msy", "f_ofl": "f_ofl"}
_ADVICE |= {"ofl": "ofl_kt", "ofl_consistent": "ofl_consistent_kt"}

Outputs = Mapping[str, Mapping[str, Summary]]


def has_run(model: Model) -> bool:
    """Tell whether other software printed results for this very model."""
    return isinstance(model, Searched) and model.printed() is not None


def _printed(model: Model) -> pd.DataFrame:
    rows = model.printed() if isinstance(model, Searched) else None
    return pd.DataFrame(columns=["quantity", "element", "value", "sd"]) if rows is None else rows


def compared(outputs: Outputs) -> dict[str, Summary]:
    """Pick the outputs that are set against the run's."""
    terms = {f"objective {name}": term for name, term in outputs["components"].items()}
    total = sum(term.estimate for term in terms.values())
    terms["objective total"] = Summary(*np.array([total, 0.0, total, total, total]))
    advice = {name: outputs["advice"][name] for name in _ADVICE.values()}
    return terms | advice | {"biomass_kt": outputs["series"]["biomass_kt"]}


def comparison(fit: Fit) -> pd.DataFrame:
    """Return what the run printed, our results at its estimates, and this fit's, in its units."""
    model, key = fit.model, ["quantity", "element"]
    theirs = _printed(model).rename(columns={"value": "run", "sd": "run_sd"})
    ours = _results(model, compared(fit.outputs))
    ours += [
        (name, label, value, sd)
        for name, own in fit.outputs["parameters"].items()
        for label, value, sd in zip(model.parameters[name].index or (), *own[:2], strict=True)
    ]
    table = pd.DataFrame(ours, columns=[*key, "estimate", "sd"]).merge(theirs, "left", key)
    there = _results(model, fit.outputs[GROUP]) if GROUP in fit.outputs else []
    table = table.merge(pd.DataFrame(there, columns=[*key, "at_run", "_"]), "left", key)
    return table[[*key, "run", "run_sd", "at_run", "estimate", "sd"]]


def _results(model: Model, found: Mapping[str, Summary]) -> list[tuple[str, str, float, float]]:
    own_per_kt = 1 / WEIGHT_UNITS.get(model.about.own_weight_unit, 1.0)
    printed = _printed(model)["element"]
    terms = {n.split()[1]: float(x.estimate) for n, x in found.items() if n.startswith("objective")}
    if "growth" in terms and (printed == "tags").any() and not (printed == "growth").any():
        terms["tags"] = terms.get("tags", 0.0) + terms.pop("growth")  # as 2.20.22 prints them
    terms["total"] = terms.pop("total")
    rows = [("objective", name, value, np.nan) for name, value in terms.items()]
    for name, own in _ADVICE.items():
        factor = own_per_kt if ADVICE_LABELS[own].unit == "kt" else 1.0
        rows.append((name, "", factor * float(found[own].estimate), factor * float(found[own].sd)))
    yearly = zip(model.years, *(own_per_kt * x for x in found["biomass_kt"][:2]), strict=True)
    return rows + [("mmb", str(year), value, sd) for year, value, sd in yearly]


def published_warnings(model: Model, outputs: Outputs, is_optimum: bool) -> Iterator[Message]:
    """Say where the advice is not the run's, and where the run's is not what the stock loses."""
    advice = {name: float(summary.estimate) for name, summary in outputs["advice"].items()}
    unit, deaths_kt = unit_of(model), advice.get("ofl_consistent_kt", 0)
    if deaths_kt > (1 + _WIDE_GAP) * advice.get("ofl_kt", np.inf):
        text = (
            "The OFL is {ofl:.4g} {unit} as GMACS counts it, but fishing at F_OFL kills "
            "{deaths:.4g} {unit} in the same projection. The report explains."
        )
        yield warning("ofl_under_deaths", text, ofl=advice["ofl_kt"], deaths=deaths_kt, unit=unit)
    if GROUP not in outputs:
        return
    there = {name: summary.estimate for name, summary in outputs[GROUP].items()}
    totals = _printed(model).query("quantity == 'objective' and element == 'total'")["value"]
    if len(totals) and abs(totals.iloc[0] - there["objective total"]) > SAME_OBJECTIVE:
        yield warning(
            "other_objective",
            "At the run's own estimates the objective is {ours:.3f}, and the run printed "
            "{printed:.3f}. So this is not quite its model: the files or settings may have changed "
            "since, or it was of another version.",
            ours=float(there["objective total"]),
            printed=float(totals.iloc[0]),
        )
    gain = there["objective total"] - compared(outputs)["objective total"].estimate
    if abs(gain) > _SAME_OPTIMUM and is_optimum:
        pairs = "; ".join(
            f"{label} {advice[name]:.4g}{ending} against {there[name]:.4g}"
            for name, label, ending in (
                ("ofl_kt", "the OFL", f" {unit}"),
                ("b_msy_kt", "B_MSY", f" {unit}"),
                ("status", "B/B_MSY", ""),
            )
        )
        text = (
            "This optimum is {gap:.2f} {side} the one that the run found. The advice here and "
            "there: {pairs}."
        )
        side = "below" if gain > 0 else "above"
        yield warning("other_optimum", text, gap=float(abs(gain)), side=side, pairs=pairs)
