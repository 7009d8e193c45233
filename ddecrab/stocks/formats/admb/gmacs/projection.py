"""The first part of a GMACS projection file: the control rule and the years that it averages."""

from typing import Any

from ddecrab.stocks.formats.admb.gmacs.control import Control, Shape, require_end_mark
from ddecrab.stocks.formats.admb.tokens import Tokens


def read_projection(tokens: Tokens, shape: Shape, control: Control) -> None:
    """Add the table ``advice`` to the settings of ``control``."""

    def year(block: str) -> int:
        value = tokens.integer(block, 0, 2200)  # 0 is the last year, in our settings too
        if 0 < value < 1800:
            tokens.fail(block, f"found {value}, but expected a year, or 0 for the last.")
        return value

    def span(block: str, from_the_start: bool = False) -> list[int]:
        first, last = year(f"first year for {block}"), year(f"last year for {block}")
        return [first or (shape.first_year if from_the_start and structure else 0), last]

    structure = control.settings.get("structure")  # which only GMACS 2.20 has
    if structure:
        require_end_mark(tokens)
    tokens.integer("whether to compute MSY", 0, 1)
    for fleet in shape.fleets:
        if structure or tokens.peek() in (0, 1):
            is_held = tokens.integer("fleets whose F is held", 0, 1)
            (structure or {}).get("fisheries", {}).get(fleet, {})["directed"] = not is_held
    while tokens.peek() == 1:  # a file that was written for more fleets
        tokens.integer("fleets whose F is held")
    advice: dict[str, Any] = {"recruitment_years": span("recruitment", True)}
    advice["biomass_years"] = advice["recruitment_years"]
    span("the sex ratio")
    advice["bycatch_years"] = span("bycatch", True)
    advice["mortality_years"] = span("natural mortality")
    seasons = span("the seasons")
    advice["maturation_years"] = 2 * [year("year for growth")]
    advice["selectivity_years"] = span("selectivity")
    advice["target"] = tokens.number("target share of unfished biomass", 0.01, 0.99)
    advice["tier"] = tokens.integer("tier", 3, 4)
    advice["alpha"] = tokens.number("alpha", 0, 0.99)
    advice["beta"] = tokens.number("beta", advice["alpha"], 0.99)
    advice["gamma"] = tokens.number("gamma", 1e-6, 100)
    if structure:
        advice |= {"season_years": seasons, "abc_share": tokens.number("ABC buffer", 0, 1)}
    control.settings["advice"] = advice
    text = "The tier, control rule and averaging years come from {file}."
    control.note("file_read", text, file=tokens.path.name)
