"""Reads harvest rules as users write them, such as hockey:rate=0.2,limit=0.25K,trigger=0.5K."""

import inspect
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddecrab.advice.control_rule import ALPHA, BETA
from ddecrab.advice.meanings import ZONE_SCALE
from ddecrab.advice.rules import Amount, Constant, OwnRule, Ramp, Rule, Seen
from ddecrab.advice.status import SCOTIAN_ZONES
from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.messages import Message, note
from ddecrab.models.loading import file_and_name, names_in

GivenRule = str | os.PathLike[str] | Callable[[Seen], float]
GivenRules = GivenRule | Sequence[GivenRule] | Mapping[str, GivenRule]
MOST_RULES = 20
POINT_PATTERN = r"f0\.1|f[1-9]\d?%"  # F0.1, and the F that leaves so much of unfished biomass
_DFO_NOTE = note(
    "rule_dfo",
    "The rule dfo is our reading, and not DFO's own. Its staff documents give ranges and no "
    "formula: 10 to 30% of fishable biomass in the healthy zone, with 20% as the target; 0 to 20% "
    "in the cautious zone; and closure in the critical zone. We take a straight line across the "
    "cautious zone, from nothing to the target.",
)
_EXAMPLE = "hockey:rate=0.2,limit=0.25K,trigger=0.5K,cap=0.2"
_BIOMASSES = {"": "", "kt": "", "k": "k_kt", "bmsy": "b_msy_kt", "mean": "mean_biomass_kt"}
_BIOMASSES["unfished"] = "mean_unfished_kt"
_RATES = {"": "", "fmsy": "f_msy"}
_SPOKEN = {"b_msy_kt": "B_MSY", "f_msy": "F_MSY", "mean_unfished_kt": "mean unfished biomass"}
_WRITTEN = {"k": "K", "bmsy": "B_MSY", "fmsy": "F_MSY"}
_SHARED = ("cap", "cap-above", "buffer", "max", "smooth")
_KEYS = {
    "catch": ("catch",),
    "rate": ("rate", *_SHARED),
    "f-msy": ("f-msy", *_SHARED),
    "hockey": ("rate", "limit", "trigger", *_SHARED),
    "dfo": ("rate", *_SHARED),
    "tier3": ("alpha", "beta", *_SHARED),
    "tier4": ("m", "alpha", "beta", *_SHARED),
}


def read_rules(
    given: GivenRules | None, tiers: tuple[float, float] = (ALPHA, BETA), knows_unit: bool = True
) -> dict[str, Rule]:
    """Return rules by label, from one, a list, or a mapping of labels. ``tiers`` is α and β."""
    if not isinstance(given, Mapping):
        listed = _listed(given)
        given = {_label(one): one for one in listed}
        if len(given) < len(listed):
            raise InputError("Two rules have one name. Give each once, or a mapping of names.")
    if len(given) > MOST_RULES:
        raise InputError(f"Give at most {MOST_RULES} rules.")
    for text in (one for one in given.values() if isinstance(one, str) and not knows_unit):
        if not file_and_name(text) and any(part.endswith("kt") for part in _parts(text)[1]):
            raise InputError(
                f"In the rule {text}: this stock's unit of weight is not known. Give a plain "
                "number, in the unit of its files."
            )
    return {str(label): _rule(str(label), one, tiers) for label, one in given.items()}


def rule_notes(rules: Mapping[str, Rule]) -> list[Message]:
    ramps = {label: rule for label, rule in rules.items() if isinstance(rule, Ramp)}
    notes = [_DFO_NOTE] if any(rule.limit.point == ZONE_SCALE for rule in ramps.values()) else []
    text = (
        "Under {rule}, the cap also holds while the stock is low. After a closure the fishery "
        "reopens with a small catch, and the cap then keeps later catches small. To lift the cap "
        "until the stock has recovered, add cap-above=trigger."
    )
    return notes + [
        note("cap_after_closure", text, rule=label)
        for label, rule in ramps.items()
        if math.isfinite(rule.cap) and rule.trigger.value > 0 and rule.cap_above is None
    ]


def require_points(rules: Mapping[str, Rule], points: Mapping[str, Any], source: str) -> None:
    """Refuse a rule that needs a reference point which ``source`` does not give."""
    for label, rule in rules.items():
        if name := min(set(rule.needs) - set(points), default=""):
            if name == "tier4_f_msy":
                raise InputError(f"The rule {label} needs natural mortality, as in tier4:m=0.27.")
            raise InputError(
                f"The rule {label} needs {_SPOKEN.get(name.removeprefix('tier3_'), name)}, which "
                f"{source} does not give. Use a share of biomass and of K, as in {_EXAMPLE}."
            )


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _label(given: Any) -> str:
    if isinstance(given, str | os.PathLike):
        place = file_and_name(os.fspath(given))
        return str(given).strip() if place is None else place[1] or place[0].stem
    return getattr(given, "__name__", type(given).__name__).strip("<>_")


def _rule(label: str, given: Any, tiers: tuple[float, float]) -> Rule:
    if callable(given):
        return OwnRule(given, label)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A rule is text, such as {_EXAMPLE}, or a function; not {given!r}.")
    if place := file_and_name(os.fspath(given)):
        return OwnRule(_function(*place), label)
    try:
        return _built_in(*_parts(str(given)), tiers)
    except InputError as error:
        raise InputError(f"In the rule {given}: {error}") from None


def _function(file: Path, name: str) -> Any:
    names = {key: x for key, x in names_in(file, "rule").items() if callable(x)}
    own = [k for k, x in names.items() if inspect.isfunction(x) and inspect.getfile(x) == str(file)]
    if name in names or (not name and len(own) == 1):
        return names[name or own[0]]
    what = f"has no function '{name}'" if name else "must hold one function, or give FILE.py:NAME"
    raise InputError(f"{file} {what}. {suggestion(name, own) if own else ''}".strip())


def _parts(text: str) -> tuple[str, list[str]]:
    """Split a rule's name from its settings. In rate=0.2, the first of them is the name."""
    text = re.sub(r"\s", "", text).lower().replace("f_msy=", "f-msy=")
    name, colon, rest = text.replace("cap_above=", "cap-above=").partition(":")
    if not colon and "=" in name:
        name, rest = name.partition("=")[0], name
    return name, [part for part in rest.split(",") if part]


def _built_in(name: str, parts: list[str], tiers: tuple[float, float]) -> Rule:
    require_choice("rule", name, _KEYS)
    given: dict[str, str] = {}
    for key, equals, value in (part.partition("=") for part in parts):
        if not equals or key in given:
            raise InputError(f"give each setting once, with a decimal point, as in {_EXAMPLE}.")
        require_choice(f"setting of {name}:", key, _KEYS[name])
        given[key] = value
    needed = {"hockey": ("rate", "trigger"), "dfo": (), "tier3": (), "tier4": ()}.get(name, [name])
    if lacking := [key for key in needed if key not in given]:
        raise InputError(f"it needs {lacking[0]}=, as in rate=0.2 or {_EXAMPLE}.")

    def amount(key: str, default: str, units: Mapping[str, str], most: float = math.inf) -> Amount:
        return _amount(key, given.get(key, default), units, most)

    def plain(key: str, default: float, most: float = math.inf) -> float:
        return amount(key, "", {"": ""}, most).value if key in given else default

    if name == "catch":
        return Constant(amount("catch", "", {"": "", "kt": ""}).value)
    if name.startswith("tier"):
        alpha, beta = plain("alpha", tiers[0], 0.99), plain("beta", tiers[1], 1)
        b_msy = f"{name}_b_msy_kt"
        rate = Amount(plain("m", 0, 20)) if "m" in given else Amount(1, f"{name}_f_msy")
        ramp = Ramp(
            rate, Amount(beta, b_msy), Amount(1, b_msy), Amount(alpha, b_msy), name == "tier4"
        )
    elif name == "f-msy":
        ramp = Ramp(Amount(plain("f-msy", 1, 20), "f_msy"))
    elif name == "dfo":
        limit, trigger = (Amount(edge, ZONE_SCALE) for edge in SCOTIAN_ZONES.edges[:2])
        ramp = Ramp(amount("rate", "0.2", _RATES, 1), limit, trigger)
    else:
        limit, trigger = (amount(key, "0", _BIOMASSES) for key in ("limit", "trigger"))
        if limit.point == trigger.point and limit.value > trigger.value:
            raise InputError("the limit must not be above the trigger.")
        ramp = Ramp(amount("rate", "0.2", _RATES, 1), limit, trigger)
    smooth = plain("smooth", 1, 100)
    if smooth < 1 or smooth % 1:
        raise InputError("smooth is a whole number of years, from 1.")
    cap_above = None
    if "cap-above" in given:
        is_trigger = given["cap-above"] == "trigger"
        cap_above = ramp.trigger if is_trigger else amount("cap-above", "", _BIOMASSES)
        if is_trigger and not ramp.trigger.value:
            raise InputError("it has no trigger. Give cap-above a biomass, such as 0.5K.")
        if "cap" not in given or not cap_above.value:
            raise InputError("cap-above needs a cap and a biomass, as in cap=0.2,cap-above=0.5K.")
    return replace(
        ramp,
        cap=plain("cap", math.inf, 1),
        cap_above=cap_above,
        buffer=plain("buffer", 0, 1),
        most_kt=amount("max", "", {"": "", "kt": ""}).value if "max" in given else math.inf,
        smooth=int(smooth),
    )


def _amount(key: str, text: str, units: Mapping[str, str], most: float) -> Amount:
    """``most`` bounds a bare number, and not a multiple of a reference point."""
    found = re.fullmatch(
        r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)?(%?)\*?(" + POINT_PATTERN + "|[a-z_]*)", text
    )
    unit = found[3].replace("_", "") if found else "?"
    if "fmsy" in units and re.fullmatch(POINT_PATTERN, unit):
        units = {unit: unit}
    if not found or unit not in units or not (found[1] or units[unit]):
        points = [_WRITTEN.get(x, x) for x in units if units[x]]
        more = f", or a multiple of {' or '.join(points)}, as in 0.5{points[0]}" if points else ""
        raise InputError(f"{key} takes a number of at least zero{more}; not '{text}'.")
    value = float(found[1] or 1) / (100 if found[2] else 1)
    if value > most and not units[unit]:
        raise InputError(f"{key} can be at most {most:g}. Write 0.2, or 20%, for a fifth.")
    return Amount(value, units[unit])
