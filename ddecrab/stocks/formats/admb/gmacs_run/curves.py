"""Selectivity and retention, in a control file of GMACS 2.20."""

from itertools import product
from typing import Any

import numpy as np

from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader
from ddecrab.stocks.size import long_table
from ddecrab.stocks.size_forms import curve_parameters, words

_FORMS = {0: "free", 2: "logistic", 3: "logistic-95", 4: "double-normal", 8: "falling-logistic"}
_FORMS |= {10: "logistic-to-last", 11: "given", 14: "rising-normal"}
_FLAT_CODES_SWAP = 29
_LEAST_GIVEN = 1e-10


class _Codes:
    """A row of codes for each fleet and sex, which remembers where it was read."""

    def __init__(self, reader: Reader, name: str, by_sex: bool = True, low: int = 0) -> None:
        rows, fleets = len(reader.shape.sexes) if by_sex else 1, len(reader.shape.fleets)
        self.first, self.name = reader.tokens.position, name
        self.values = reader.tokens.integers(name, rows, fleets, low=low * fleets, high=1000)

    def __getitem__(self, cell: tuple[int, int]) -> int:
        return int(self.values[min(cell[0], len(self.values) - 1), cell[1]])

    def at(self, cell: tuple[int, int]) -> int:
        return self.first + int(np.ravel_multi_index(cell, self.values.shape, mode="clip"))


def read_curves(reader: Reader) -> None:
    shape = reader.shape
    by_sex, forms = _Codes(reader, "selectivity by sex", False), _forms(reader, "selectivity")
    within = _Codes(reader, "selectivity within another fleet", False)
    extra = _Codes(reader, "extra selectivity parameters")
    to_last, to_class = (
        _Codes(reader, f"selectivity of 1 in {c} class") for c in ("the last", "a")
    )
    selectivity = _described(reader, by_sex, forms, extra)
    for cell, curve in selectivity.items():
        if curve_parameters(curve.get("form", ""), shape.size_mm):
            is_named = not to_last[cell] and to_class[cell]
            reader.refuse(is_named, "selectivity scaled to a named class", to_class.at(cell))
            curve |= {"scaled_to_last": True} if to_last[cell] else {}
        if within[cell] > len(shape.fleets):
            reader.tokens.fail(within.name, f"there is no fleet {within[cell]}.", within.at(cell))
        curve |= {"within": shape.fleets[within[cell] - 1]} if within[cell] else {}

    by_sex, forms = _Codes(reader, "retention by sex", False), _forms(reader, "retention")
    retains = _Codes(reader, "whether a fleet retains crab")
    extra, asymptote = (_Codes(reader, f"retention: {x}") for x in ("extra parameters", "maximum"))
    retention = _described(reader, by_sex, forms, extra)
    for cell, curve in retention.items():
        if curve_parameters(curve.get("form", ""), shape.size_mm):
            reader.refuse(asymptote[cell], "an estimated maximum of retention", asymptote.at(cell))
        curve["lands"] = bool(retains[cell])

    for name, curves in (("selectivity", selectivity), ("retention", retention)):
        named = {_label(reader, cell): curve for cell, curve in curves.items()}
        reader.structure[name] = named
        for label, curve in named.items():
            own = curve_parameters(
                curve.get("form", ""), shape.size_mm, curve.get("free_classes", 0)
            )
            reader.set(name, [words(label, parameter) for parameter in own])
    for name, curves in (("selectivity", selectivity), ("retention", retention)):
        for sex, fleet in (cell for cell, own in curves.items() if own.get("form") == "given"):
            block = f"given {name} of {_label(reader, (sex, fleet))}"
            given = reader.tokens.array(block, len(shape.years) + 1, len(shape.size_mm))
            values, year = reader.by_year(np.clip(given, _LEAST_GIVEN, 1 - _LEAST_GIVEN))
            labels = {"curve": name, "fleet": shape.fleets[fleet], "sex": shape.sexes[sex]}
            reader.give("curves", long_table(values, **labels, year=year, size_mm=shape.size_mm))


def _forms(reader: Reader, name: str) -> _Codes:
    return _Codes(reader, f"form of {name}", low=-1)


def _label(reader: Reader, cell: tuple[int, int]) -> str:
    return words(reader.shape.fleets[cell[1]], reader.shape.sexes[cell[0]])


def _described(
    reader: Reader, by_sex: _Codes, forms: _Codes, extra: _Codes
) -> dict[tuple[int, int], dict[str, Any]]:
    """Return the settings of each curve, by sex and fleet."""
    flat = ("zero", "one") if reader.version >= _FLAT_CODES_SWAP else ("one", "zero")
    known, curves = _FORMS | dict(zip((5, 6), flat, strict=True)), dict[Any, Any]()
    for sex, fleet in product(*map(range, forms.values.shape)):
        cell, code = (sex, fleet), forms[sex, fleet]
        if code < 0:
            curves[cell] = {"same_as": _label(reader, (sex, -code - 1))}
        elif sex and not by_sex[cell] and known.get(code) not in (*flat, "given"):
            curves[cell] = {"same_as": _label(reader, (0, fleet))}
        elif code not in known:
            problem = f"ddecrab lacks the form {code}. It has {', '.join(map(str, sorted(known)))}."
            reader.tokens.fail(f"{forms.name}, {_label(reader, cell)}", problem, forms.at(cell))
        elif known[code] == "falling-logistic":
            if extra[cell] > len(reader.shape.size_mm):
                reader.tokens.fail(extra.name, "there are fewer classes.", extra.at(cell))
            curves[cell] = {"form": known[code], "free_classes": extra[cell]}
        else:
            curves[cell] = {"form": known[code]}
    return curves
