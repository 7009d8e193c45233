"""The first part of a GMACS projection file: the control rule and the years that it averages."""

from typing import Any

from ddecrab.stocks.admb.gmacs_rows import Control, Dimensions
from ddecrab.stocks.admb.gmacs_samples import is_year
from ddecrab.stocks.admb.tokens import Tokens


def read_projection(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    """Add the table ``advice`` to the settings of ``control``."""

    def year(block: str) -> int:
        value = tokens.integer(block, 0, 2200)  # 0 is the last year, in our settings too
        if value and not is_year(value):
            tokens.fail(block, f"found {value}, but expected a year, or 0 for the last.")
        return value

    def span(block: str) -> list[int]:
        return [year(f"first year for {block}"), year(f"last year for {block}")]

    tokens.integer("whether to compute MSY", 0, 1)
    for _ in dimensions.fleets:
        if tokens.peek() in (0, 1):
            tokens.integer("fleets whose F is held")
    while tokens.peek() == 1:  # a file that was written for more fleets
        tokens.integer("fleets whose F is held")
    advice: dict[str, Any] = {"recruitment_years": span("recruitment")}
    advice["biomass_years"] = advice["recruitment_years"]
    span("the sex ratio")
    advice["bycatch_years"] = span("bycatch")
    advice["mortality_years"] = span("natural mortality")
    span("the seasons")
    advice["maturation_years"] = 2 * [year("year for growth")]
    advice["selectivity_years"] = span("selectivity")
    advice["target"] = tokens.number("target share of unfished biomass", 0.01, 0.99)
    advice["tier"] = tokens.integer("tier", 3, 4)
    advice["alpha"] = tokens.number("alpha", 0, 0.99)
    advice["beta"] = tokens.number("beta", advice["alpha"], 0.99)
    advice["gamma"] = tokens.number("gamma", 1e-6, 100)
    control.settings["advice"] = advice
    control.notes.append(
        f"The tier, control rule and averaging years come from {tokens.path.name}."
    )
