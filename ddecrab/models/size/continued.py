"""What changes when a trial of harvest rules has added years to a stock."""

from dataclasses import replace

import pandas as pd

from ddecrab.stocks.size import SizeStock

_YEARLY = ("deviation", "logit_male_share")  # endings of the names of parameters


def cut(stock: SizeStock, last_year: int | None) -> SizeStock:
    """Return the stock as the survey of ``last_year`` left it. A trial's was cut beforehand."""
    if last_year is None or last_year >= stock.assessment_year or stock.continued_after:
        return stock
    shorter = stock.until(last_year)
    return replace(shorter, facts={**shorter.facts, "assessment_year": last_year})


def lasting_blocks(whole: SizeStock, priors: pd.DataFrame) -> pd.Series:
    """Mark the time blocks that go on: those that reach the last real year, and are no event."""
    is_event = priors["parameter"].str.endswith(_YEARLY)
    is_event |= (priors["parameter"] == "m") & (priors["first_year"] == priors["last_year"])
    return (priors["last_year"] >= (whole.continued_after or float("inf"))) & ~is_event


def moved_on(year: int, whole: SizeStock, last_year: int) -> int:
    """Return the year that lies as far behind ``last_year`` as this one did in the real stock."""
    return year + max(last_year - (whole.continued_after or last_year), 0)


def outlasts_its_run(whole: SizeStock) -> bool:
    """Tell whether the stock has years for which its published run can have no estimates."""
    return bool(whole.continued_after)
