"""The control file of GMACS, as far as it bears on a terminally moulting stock.

Bounds and priors become rows of the table ``priors``, under the names of the model ebs-gmacs.
"""

import copy
from itertools import groupby

import numpy as np

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs_options import read_options
from ddecrab.stocks.formats.admb.gmacs_rows import MATURE_FIRST, ROW, Control, Dimensions
from ddecrab.stocks.formats.admb.tokens import Tokens, is_number
from ddecrab.stocks.formats.admb.weights import SNOW_CRAB
from ddecrab.stocks.size import long_table

_LEADING = 10  # parameters between natural mortality and the first year's numbers


def is_later(tokens: Tokens) -> bool:
    """Tell a control file of a layout after 2.01, and refuse any that is cut short."""
    if "9999" not in tokens.words:
        tokens.fail(
            "end-of-file mark", "9999 is missing. The file is cut short.", len(tokens.words)
        )
    # They open with counts of time blocks, and so with whole numbers alone.
    return not tokens.peek() > _LEADING or all(tokens.peek(at) % 1 == 0 for at in range(8))


def read_control(tokens: Tokens, dimensions: Dimensions) -> Control:
    """Read a control file in the layout of GMACS 2.01."""
    control, name = Control(), tokens.path.name
    _read_leading(tokens, dimensions, control)
    if not _read_growth(tokens, dimensions, control):
        control.lacks(True, "growth other than one gamma curve and a given or free terminal moult")
        control.warnings.append(f"{name} is used as far as its weights.")
        return control
    rest = copy.deepcopy(control)
    try:
        read_options(tokens, dimensions, rest)
    except InputError as error:
        control.warnings.append(
            f"{name} is used as far as its terminal-moult probabilities. What follows fits neither "
            f"these data nor GMACS 2.01, and the standard for snow crab takes its place: {error}"
        )
        return control
    rest.notes.append(f"Weights, bounds, priors and the model's structure come from {name}.")
    return rest


def _read_leading(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    sexes, size_mm = dimensions.sexes, dimensions.size_mm
    theta = tokens.table(
        "leading parameters", tokens.integer("number of leading parameters"), **ROW
    )
    control.add_priors("m", theta[: len(sexes)], sexes)
    leading, initial = theta[len(sexes) :][:_LEADING], theta[len(sexes) + _LEADING :]
    control.settings["recruit_size_mm"] = float(leading["start"].iloc[3])
    control.settings["recruit_scale_mm"] = float(leading["start"].iloc[4])
    control.lacks(leading["phase"].iloc[3:7] > 0, "estimated sizes of recruits")
    # With one fewer, they are shares of a total, which GMACS draws towards the first.
    if len(initial) == 2 * len(sexes) * len(size_mm) - 1:
        control.settings["initial_shrinkage"] = 1.0

    method = tokens.integer("weights: input method", 1, 3)
    if method == 1:
        a, b = tokens.array("weights: coefficients and exponents", 2, len(sexes), 1, low=1e-20)
        _add_weights(control, dimensions, a * size_mm**b)
    else:
        years = 1 if method == 2 else dimensions.last_year - dimensions.first_year + 2
        weights = tokens.array("weights", len(sexes), years, len(size_mm), low=1e-20)
        control.lacks(np.ptp(weights, axis=1) > 0, "weights that change by year")
        _add_weights(control, dimensions, weights[:, -1])
    tokens.array("shares mature and legal", 2, len(sexes), len(size_mm), low=0, high=1)


def _read_growth(tokens: Tokens, dimensions: Dimensions, control: Control) -> bool:
    """Read growth and terminal moult, or return False at options whose rows we do not know."""
    sexes, size_mm = dimensions.sexes, dimensions.size_mm
    *growth, moult = tokens.integers("growth options", 3, low=0, high=10)
    if growth != [4, 1] or moult not in (0, 3):
        return False
    _read_recruit_classes(tokens, dimensions, control)
    growth_periods = _read_periods(tokens, "growth", dimensions)
    moult_periods = _read_periods(tokens, "moult", dimensions)
    if max(map(len, growth_periods)) > 1:
        return False
    tokens.integer("whether growth scales are relative", 0, 1)
    rows = tokens.table("growth parameters", 3 * len(sexes), **ROW)
    for offset, parameter in enumerate(("growth_a", "growth_b", "growth_scale")):
        control.add_priors(parameter, rows[offset::3], sexes)
    for sex, periods in zip(sexes, moult_periods, strict=True):
        block = f"terminal moult of {sex}s"
        if moult == 0:
            ogives = tokens.array(block, len(periods), len(size_mm), low=0, high=1)
            years = np.arange(dimensions.first_year, dimensions.last_year + 2)
            _add_ogives(
                control, dimensions, sex, ogives[np.searchsorted(periods, years, "right") - 1]
            )
        else:
            rows = tokens.table(block, len(periods) * len(size_mm), **ROW)
            control.lacks(len(periods) > 1, "terminal moult estimated by period")
            control.add_priors("terminal_moult", rows[: len(size_mm)], [sex], size_mm)
    return True


def _read_recruit_classes(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    block, most = "largest class of recruits", len(dimensions.size_mm)
    classes = tokens.integers(block, len(dimensions.sexes), low=1, high=most)
    control.settings["recruit_classes"] = int(classes[0])
    control.lacks(classes != classes[0], "sizes of recruits that differ by sex")


def _read_periods(tokens: Tokens, process: str, dimensions: Dimensions) -> list[np.ndarray]:
    """Return the first year of each period, for each sex."""
    counts = tokens.integers(f"{process} periods", len(dimensions.sexes), low=1, high=500)
    return [np.r_[0, tokens.years(f"years of {process} periods", count - 1)] for count in counts]


def _add_weights(control: Control, dimensions: Dimensions, weights: np.ndarray) -> None:
    """Weights may be in grams, kg or tonnes, which a crab's size tells apart."""
    a, b = SNOW_CRAB["male", "both"]
    grams = 1000.0 ** round(np.log10(a * dimensions.size_mm[-1] ** b / weights[0, -1]) / 3)
    control.millions_per_unit = 1000 / grams
    stages = list(MATURE_FIRST) if len(weights) > len(dimensions.sexes) else "both"
    labels = {"sex": list(dimensions.sexes), "maturity": stages, "size_mm": dimensions.size_mm}
    control.add("weights", long_table(weights * grams, "weight_g", **labels))


def _add_ogives(control: Control, dimensions: Dimensions, sex: str, ogives: np.ndarray) -> None:
    years = dimensions.first_year + np.arange(len(ogives))
    labels = {"curve": "terminal_moult", "sex": sex, "year": years, "size_mm": dimensions.size_mm}
    control.add("curves", long_table(ogives, **labels))
    control.settings["terminal_moult"] = "given"


def scan_biology(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    """Find weights and yearly ogives by their shape, in a layout that we do not know."""
    sexes, classes = dimensions.sexes, len(dimensions.size_mm)
    values = np.array([float(word) if is_number(word) else np.nan for word in tokens.words])
    taken = []

    def rising_rows(first: int) -> int:
        rows = values[first : first + 2 * len(sexes) * classes]
        rows = rows[: len(rows) // classes * classes].reshape(-1, classes)
        return int(
            np.cumprod((np.diff(rows, prepend=0) > 0).all(axis=1) & (rows[:, 0] < 100)).sum()
        )

    for first in (np.flatnonzero(values == 2) + 1).tolist():
        if (rows := rising_rows(first)) in (len(sexes), 2 * len(sexes)):
            tokens.position = first
            _add_weights(control, dimensions, tokens.array("weights", rows, classes))
            taken.append("weights")
            if 1 <= tokens.peek(2 * len(sexes) * classes) <= classes:
                tokens.array("shares mature and legal", 2, len(sexes), classes)
                _read_recruit_classes(tokens, dimensions, control)
                taken.append("classes of recruits")
            break
    lines = np.split(values, np.flatnonzero(np.diff(tokens.lines)) + 1)
    years = dimensions.last_year - dimensions.first_year + 1
    for are_ogives, run in groupby(lines, lambda v: len(v) == classes and all(abs(v - 0.5) <= 0.5)):
        ogives = list(run)
        if are_ogives and len(ogives) in (len(sexes) * years, len(sexes) * (years + 1)):
            for sex, own in zip(sexes, np.split(np.array(ogives), len(sexes)), strict=True):
                _add_ogives(control, dimensions, sex, own)
            taken.append("yearly terminal moult")
            break
    control.warnings.append(
        f"{tokens.path.name} is in no layout that ddecrab knows. Taken from it: "
        f"{', '.join(taken) or 'nothing'}. Its selectivity, priors and penalties are not read."
    )
