"""Column names and the units written in them."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

_KG_IN = {
    "kt|kilotonnes?|kilotons?|ktonnes?|kmt": 1e6,
    "t|mt|tonnes?|tons?|metric ton(?:ne)?s?": 1e3,
    "kgs?|kilos?|kilogram(?:me)?s?": 1.0,
    "g|gram(?:me)?s?": 1e-3,
    "lbs?|pounds?": 0.45359237,
    "mlbs?": 0.45359237e6,
}
_MM_IN = {"mm": 1.0, "cm": 10.0}
_COUNTS = "crabs?|numbers?|n|nos?|counts?|individuals|animals|fish"
_MULTIPLES = {
    "thousands?|(?:x ?)?1? ?000 ?s?|(?:x ?)?(?:1e3|10 ?3)": 1e3,
    "millions?|(?:x ?)?(?:1e6|10 ?6)": 1e6,
    "billions?": 1e9,
}
# Capitals do not always show where a unit is glued to a name, as in CatchKG and CATCHKG.
_WEIGHED = "catch|catches|landings?|landed|weight|discards?|discarded|bycatch|biomass|survey"
_GLUED_UNIT = "kgs?|kt|mt|lbs?|tonnes|tons"
_BEFORE_UNIT = rf"(?i:{_WEIGHED})(?=(?:(?i:{_GLUED_UNIT})|(?<=[a-z])T)(?![A-Za-z]))"
_GLUED = re.compile(rf"{_BEFORE_UNIT}|^(?i:(?:{_GLUED_UNIT})(?={_WEIGHED}))")
BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")


@dataclass(frozen=True)
class Unit:
    """A unit of mass (``size`` in kg), count or length (in mm), a bare multiple, or other text."""

    kind: Literal["mass", "count", "length", "multiple", "other"]
    size: float
    text: str = field(compare=False)
    phrase: str = ""  # tells other units apart

    def convert(self, values: np.ndarray, to: "Unit") -> np.ndarray:
        """Return ``values`` in another unit. Dividing makes 15900 t exactly the float 15.9 kt."""
        if self.size >= to.size:
            return values * (self.size / to.size)
        return values / (to.size / self.size)


KT, KG, CRAB = Unit("mass", 1e6, "kt"), Unit("mass", 1.0, "kg"), Unit("count", 1.0, "crab")
TONNE = Unit("mass", 1e3, "t")


@dataclass(eq=False)
class Header:
    """One column's heading: "Catch (kg)" has the key catch_kg, the name catch and the unit kg."""

    text: str  # as the user wrote it
    key: str
    name: str
    unit: Unit | None = None
    position: int = 0
    aside: str = ""  # text in brackets that is no unit we know
    below: Unit | None = None  # from a row of units
    declared: bool = False  # the user has said what it holds, under [columns]
    chosen: bool = False  # the user has said which of its labels count, under [rows]
    is_summed: bool = False  # its table has rows that are the total over its labels

    @property
    def words(self) -> set[str]:
        return set(self.name.split("_"))

    @property
    def says_percent(self) -> bool:
        units = [unit.phrase for unit in (self.unit, self.below) if unit]
        return bool({*self.key.split("_"), *units} & {"percent", "pct"})

    @property
    def numbers_rows(self) -> bool:
        """Whether this is the column of row numbers that R or pandas may write first."""
        return self.position == 0 and self.key in ("x", "unnamed_0")


def words_in(text: str) -> list[str]:
    """Return the words of a heading, without case, accents or punctuation."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFC", plain))
    return re.findall(r"[^\W_]+", plain.replace("/", " per ").replace("%", " percent ").casefold())


def key_of(text: str) -> str:
    """Return the form in which two spellings of a name are compared."""
    return "_".join(words_in(text))


def names(*spellings: str) -> frozenset[str]:
    """Return the keys of space-separated names."""
    return frozenset(key_of(name) for text in spellings for name in text.split())


def parse_unit(text: str) -> Unit:
    """Return the unit that ``text`` names, such as "t", "million lb" or "kg per trap"."""
    phrase, multiple = " ".join(words_in(text)).removeprefix("in "), 1.0
    for pattern, size in _MULTIPLES.items():
        if match := re.fullmatch(f"(?:{pattern})(?: of)?(?: ?(\\D.*))?", phrase):
            if not match[1]:
                return Unit("multiple", size, text)
            phrase, multiple = match[1], size
            break
    for pattern, size in _KG_IN.items():
        if re.fullmatch(pattern, phrase):
            return Unit("mass", multiple * size, text)
    if phrase in _MM_IN:
        return Unit("length", _MM_IN[phrase], text)
    if re.fullmatch(f"(?:of )?(?:{_COUNTS})", phrase):
        return Unit("count", multiple, text)
    return Unit("other", 1.0, text, " ".join(words_in(text)))


def parse_header(text: str) -> Header:
    """Split a heading into its name and its unit, which stands in brackets or at either end."""
    key, aside = key_of(text), ""
    for match in BRACKETS.finditer(text):
        unit = parse_unit(match[1].strip())
        if unit.kind != "other" or {"per", "percent"} & set(words_in(match[1])):
            return Header(text, key, key_of(text.replace(match[0], " ")) or key, unit)
        aside = match[1].strip()
    words = words_in(_GLUED.sub(r"\g<0> ", text))
    per = words.index("per") if "per" in words else len(words)
    for start in range(max(1, per - 6), per):
        if parse_unit(" ".join(words[start:per])).kind != "other":
            return Header(text, key, "_".join(words[:start]), parse_unit(" ".join(words[start:])))
    if led := re.fullmatch(f"({_GLUED_UNIT}) ({_WEIGHED})", " ".join(words)):  # as in kg_landed
        return Header(text, key, led[2], parse_unit(led[1]))
    return Header(text, key, key, aside=aside)
