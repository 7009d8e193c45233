"""The report's section on checks: all their verdicts, and then the evidence for each."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ddecrab.checks.finding import Finding
from ddecrab.reporting.figures import checks as figures
from ddecrab.reporting.page.pieces import Section
from ddecrab.results.store import name_of


class _Evidence(NamedTuple):
    sheets: dict[str, str]  # captions by table; the figure needs rows in the first
    draw: Callable[[Finding], Figure] | None = None
    caption: str = ""


_EVIDENCE = {
    "retrospective": _Evidence(
        {
            "peels": "Each peel against the full fit, at the peel's own last year.",
            "rho": "Mohn's rho: the mean relative difference, over the peels that converged.",
        },
        figures.retrospective_figure,
        "Biomass and the predicted indices, fitted without the last years. Peels that all end on "
        "one side of the full fit show a bias that later data correct.",
    ),
    "hindcast": _Evidence(
        {
            "forecasts": "Each forecast, with the naive one.",
            "horizons": "MASE, CRPS and the cover of 90% intervals, by years ahead.",
            "skill": "The same for each index.",
            "series_horizons": "The same for each index and horizon.",
            "baseline": "The model against the baseline, a formula that forecasts M1 from the "
            "pre-recruits with no fit. Both are scored on the same surveys.",
            "baseline_horizons": "The same by years ahead.",
        },
        figures.hindcast_figure,
        "Each survey, as forecast from the surveys before it and from all the catches.",
    ),
    "runs": _Evidence({"runs": "Runs of residuals of one sign, and the chance of so few."}),
    "predictive": _Evidence(
        {
            "discrepancy": "The shares of replicated data that fit worse than the real data: in "
            "their scatter (p), their trend, and their largest residual."
        },
        figures.predictive_figure,
        "The indices, among data drawn from the fitted model.",
    ),
    "one_step": _Evidence(
        {
            "series": "The residuals of each series, the chance of so much scatter, and the factor "
            "by which Francis's method would multiply its sample sizes."
        },
        figures.one_step_figure,
        "One-step-ahead residuals against the standard normal. Their sd is in brackets.",
    ),
    "jitter": _Evidence(
        {"optima": "The optima that were found, and the results at each."},
        figures.jitter_figure,
        "Where searches from scattered starts ended.",
    ),
    "profile": _Evidence(
        {"components": "", "profile": "The objective and the results along the profile."},
        figures.profile_figure,
        "The objective, and the components that change most, with one parameter held. The dotted "
        "line bounds the 95% interval.",
    ),
    "priors": _Evidence(
        {"sensitivity": "Shifts at twice the weight on priors, and their share of the precision."},
        figures.priors_figure,
        "How much the priors and penalties decide. A share near 1 leaves nothing to the data. The "
        "key results are dark, and fail beyond the dotted lines.",
    ),
    "recovery": _Evidence(
        {"recovery": "Median relative error, and the share of 95% intervals that hold the truth."},
        figures.recovery_figure,
        "Refits to data simulated from the estimate.",
    ),
    "calibration": _Evidence(
        {"uniformity": "The ranks' normal scores should have a mean of 0 and a spread of 1."},
        figures.calibration_figure,
        "Ranks of the truth among posterior draws, for biomass, the footprint and the least "
        "uniform others. The band is pointwise, so brief excursions are usual.",
    ),
}
_LONGEST_OPEN_SHEET = 12


def checks_section(findings: list[Finding]) -> Section:
    section = Section("Checks")
    if findings:
        rows = [(f.title, f.grade, f.verdict, f.threshold) for f in findings]
        table = pd.DataFrame(rows, columns=["Check", "Result", "Verdict", "To pass"])
        section.add_sheet("The latest run of each check.", table)
    for finding in findings:
        sheets, draw, caption = _EVIDENCE[finding.kind]
        section.items.append(" ".join([f"{finding.title}: {finding.verdict}", *finding.notes]))
        if draw is not None and len(finding.tables.get(next(iter(sheets)), ())):
            name = re.sub(r"\W+", "_", f"check_{name_of(finding)}", flags=re.ASCII).strip("_")
            section.add_chart(name, caption, draw, finding)
        for name, caption in sheets.items():
            if caption and len(table := finding.tables.get(name, pd.DataFrame())):
                filled = table.dropna(axis="columns", how="all")
                section.add_sheet(caption, filled, len(table) > _LONGEST_OPEN_SHEET)
    return section
