"""The report's section on what changes the stock: effects of covariates, and deaths by cause."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ddecrab.inference.fit import Fit
from ddecrab.models.outputs import Key
from ddecrab.phrases import number
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import plain_panels
from ddecrab.reporting.figures.trajectories import Paths
from ddecrab.reporting.page.pieces import Section, file_name
from ddecrab.review.prior_scores import prior_quantiles

_LEAST_NARROWING = 0.75  # of the prior's interval
_LEAST_LIFT = 5.0  # of its low end, for a rate that cannot be negative


def effects_table(fit: Fit) -> pd.DataFrame:
    """Return each estimated effect with its interval, its prior's, and what that comes to."""
    rows, priors = [], prior_quantiles(fit.model)
    for name, meaning in fit.model.about.effects.items():
        if name not in priors:
            continue
        own = fit.outputs["parameters"][name]
        is_signed = np.min(fit.model.parameters[name].lower) < 0
        columns = (own.q50, own.q025, own.q975, priors[name][0], priors[name][2])
        for element, *values in zip(fit.element_names(name), *columns, strict=True):
            middle, low, high, prior_low, prior_high = values
            if (low > 0 or high < 0) if is_signed else low > _LEAST_LIFT * prior_low:
                result = "Effect found"
            elif high - low > _LEAST_NARROWING * (prior_high - prior_low):
                result = "None found; the data say little"
            else:
                result = "None found"
            spans = ((low, high), (prior_low, prior_high))
            texts = (" to ".join(map(number, span)) for span in spans)
            if low < high:
                rows.append((element, middle, *texts, result, meaning))
    return pd.DataFrame(rows, columns=["Parameter", "Median", "95%", "Prior", "Result", "Meaning"])


def stack_figure(paths: Paths, panels: Mapping[str, Mapping[str, Key]]) -> Figure:
    """Draw the means of series on top of each other, with negative parts under the axis."""
    figure, axes = plain_panels(len(panels), height=1.7)
    for ax, (title, keys) in zip(axes, panels.items(), strict=True):
        names = {label: paths.names[key] for label, key in keys.items()}
        scale, unit = style.shown_unit(paths.described[next(iter(names.values()))].unit)
        parts = scale * np.array([paths.yearly(name)[1].estimate for name in names.values()])
        edges = np.append(paths.model.years, paths.model.years[-1] + 1)
        for side, labels in ((parts.clip(min=0), list(names)), (parts.clip(max=0), [])):
            heights = np.column_stack([side, side[:, -1]])
            ax.stackplot(
                edges, heights, labels=labels, colors=style.COLOURS[: len(names)], step="post"
            )
        ax.set(title=title, xlabel="Year", ylabel=f"{unit} a year")
    style.legend(figure, columns=5)
    return figure


def causes_section(paths: Paths, fit: Fit | None = None) -> Section:
    section = Section("Causes of change")
    if fit is not None and len(effects := effects_table(fit)):
        caption = (
            "An effect is found if its 95% interval leaves out zero. A rate cannot be negative, so "
            f"its interval must start {_LEAST_LIFT:g} times as high as its prior's."
        )
        section.add_sheet(caption, effects)
    for title, panels in paths.model.about.stacks.items():
        caption = (
            f"{title}: means by calendar year. Deaths under zero are those that kinder conditions "
            "than usual spared. Surveys fix the total far better than its split."
        )
        section.add_chart(file_name(title), caption, stack_figure, paths, panels)
    return section
