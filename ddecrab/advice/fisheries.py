"""What each fishery of a model of species is told to do, and what that comes to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ddecrab.advice.rule_text import read_rules
from ddecrab.advice.rules import Rule
from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, note
from ddecrab.models.about import About
from ddecrab.models.delay.web import RECENT_YEARS
from ddecrab.models.harvest import Fisheries
from ddecrab.models.outputs import CATCH, FOOTPRINT
from ddecrab.models.unstocked.run import Fishing
from ddecrab.phrases import number
from ddecrab.stocks.species import matching

GivenFisheries = str | Sequence[str] | Mapping[str, Any] | None
MOST_F = 100
_EXAMPLE = "trawl:f=0.2, trawl:catch=5 or trawl:rate=0.2"


class Plans(NamedTuple):
    """By fishery: a catch or an instantaneous F, or else a rule with its label."""

    fixed: dict[str, Fishing]
    ruled: dict[str, dict[str, Rule]]
    given: dict[str, Any]  # as the user wrote it

    @classmethod
    def read(cls, given: GivenFisheries, about: About, years: int) -> Self:
        if not isinstance(given, Mapping):
            texts = [given] if isinstance(given, str) else list(given or ())
            given = {name.strip(): plan for name, _, plan in (str(x).partition(":") for x in texts)}
            if len(given) < len(texts):
                raise InputError("Give --fishery once for each fishery.")
        plans = cls({}, {}, {})
        for label, plan in given.items():
            if not about.fisheries:
                raise InputError("This model has no named fisheries. Leave out --fishery.")
            if (name := matching(str(label), about.fisheries)) is None:
                hint = suggestion(str(label), about.fisheries)
                raise InputError(f"There is no fishery '{label}'. {hint} Write it as {_EXAMPLE}.")
            plans.given[name] = plan
            if fishing := _fishing(name, plan, years):
                plans.fixed[name] = fishing
            else:
                plans.ruled[name] = read_rules([plan])
        return plans

    def planned(self, about: About, places: int, draws: int, years: int) -> Fisheries:
        """Return the fixed plans by draw, for these years and one more."""
        level = np.full((draws, years + 1, places), np.nan)
        by_rate = np.zeros(level.shape, bool)
        for name, own in self.fixed.items():
            place, extra = about.fisheries[name].place, years + 1 - len(own.levels)
            level[..., place] = np.pad(own.levels, (0, extra), "edge")
            by_rate[..., place] = own.kind == "f"
        return Fisheries(level, by_rate)

    def described(self, about: About, has_past: bool) -> list[Message]:
        """Say what each fishery but the main one does."""
        usual = f"keeps its mean F over {RECENT_YEARS} recent years" if has_past else "is closed"
        each = dict.fromkeys(about.fisheries, usual)
        each |= {name: f"follows the rule {next(iter(own))}" for name, own in self.ruled.items()}
        for name, own in self.fixed.items():
            span = " to ".join(dict.fromkeys(number(end(own.levels)) for end in (min, max)))
            each[name] = (
                f"has an instantaneous F of {span}"
                if own.kind == "f"
                else f"lands {span} kt a year"
            )
        others = "; ".join(f"{name} {each[name]}" for name in about.other_fisheries)
        text = (
            "Catches, F and biomass that name no species are those of the fishery {main}. Of the "
            "others, {others}. To change one, give --fishery NAME:f=0.2, NAME:catch=5 or NAME:RULE."
        )
        return (
            [note("other_fisheries", text, main=about.main_fishery, others=others)]
            if others
            else []
        )


def _fishing(name: str, plan: Any, years: int) -> Fishing | None:
    """Read "f=0.2", "catch=1,2,3" or {"f": 0.2}. Anything else may be a rule."""
    if isinstance(plan, str):
        kind, _, values = plan.strip().lower().partition("=")
        if plan.strip() and kind.strip() not in ("f", "catch") and not kind[:1].isdigit():
            return None
        plan = {kind.strip(): values.split(",")}
    elif callable(plan):
        return None
    try:
        ((kind, given),) = plan.items()
        levels = np.ravel(np.array(given, float))
        is_usable = kind in ("f", "catch") and len(levels) in (1, years)
    except (AttributeError, TypeError, ValueError):
        is_usable = False
    if not is_usable or not ((levels >= 0) & (levels <= (MOST_F if kind == "f" else 1e12))).all():
        each = (
            f" An F or a catch is one number, or {years}: one for each year." if years > 1 else ""
        )
        raise InputError(
            f"Cannot read the plan of the fishery {name}. Write it as {_EXAMPLE}.{each}"
        )
    return Fishing.model_validate({"kind": kind, "levels": levels.tolist()})


def headings(about: About) -> dict[str, str]:
    """Name the further columns that such a model gives to the tables of projections and trials."""
    found = {}
    for name, own in about.other_fisheries.items():
        found[CATCH._replace(species=own.species, by=name).name] = f"Catch of {name} (kt)"
    for name, key in about.species.items():
        found[key.name] = f"{name} ({about.quantities[key].unit})"
        found[FOOTPRINT._replace(species=name).name] = f"Footprint on {name}"
    return found
