"""Which files of a folder make up a GMACS run, and what its gmacs.dat asks for."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import require_end_mark
from ddecrab.stocks.formats.admb.tokens import Tokens, beside, is_number

DRIVER = "gmacs.dat"
_ECHO = re.compile(r"gmacs_.*|simdata.*|variance|fmin", re.IGNORECASE)  # stems of what a run writes
_NUMBERS_IN_DRIVER = (14, 15)  # from the jitter switch to the end-of-file mark


class Driver(NamedTuple):
    """What a gmacs.dat says after the names of the files."""

    weight_unit: str = ""
    numbers_unit: str = ""
    title: str = ""
    last_phase: float = math.inf
    refusals: tuple[str, ...] = ()
    pin_is_off: bool = False  # ADMB reads a gmacs.pin all the same


class Companions(NamedTuple):
    control: Path | None
    projection: Path | None
    driver: Path | None  # if it names this data file


def named_files(driver: Path) -> list[Path | None]:
    """Return the data, control and projection files that a gmacs.dat names, where they exist."""
    return [beside(driver, re.split(r"[/\\]", word)[-1]) for word in Tokens(driver).words[:3]]


def inputs_among(files: list[Path], suffix: str) -> list[Path]:
    """Return the files of one kind, less the copies that GMACS writes of its inputs."""
    own = [file for file in files if file.suffix.lower() == suffix and file.is_file()]
    return [file for file in own if not _ECHO.fullmatch(file.stem)] or own


def companions(data: Path) -> Companions:
    """Find the files that gmacs.dat names, or that share the stem, or that have no rival."""
    driver, found = beside(data, DRIVER), [beside(data, ".ctl"), beside(data, ".prj")]
    named = named_files(driver) if driver and driver.name != data.name else []
    if len(named) == 3 and named[0] and named[0].name == data.name:
        return Companions(named[1] or found[0], named[2] or found[1], driver)
    files = sorted(data.parent.iterdir())
    if inputs_among(files, ".dat") == [data]:
        for position, suffix in enumerate((".ctl", ".prj")):
            only = inputs_among(files, suffix)
            found[position] = found[position] or (only[0] if len(only) == 1 else None)
    return Companions(found[0], found[1], None)


def read_driver(path: Path | None) -> Driver:
    """Read the gmacs.dat of GMACS 2.20. Earlier ones have no units, and hold nothing of use."""
    tokens = None if path is None else Tokens(path)
    if tokens is None or len(tokens.words) <= 3 or is_number(tokens.words[3]):
        return Driver()
    _, _, _, weight_unit, numbers_unit, title = tokens.names("files, units and name", 6)
    require_end_mark(tokens)
    count = tokens.words.index("9999") + 1 - tokens.position
    if count not in _NUMBERS_IN_DRIVER:
        raise InputError(
            f"{path}, line {tokens.lines[tokens.words.index('9999')]}: {count - 1} values follow "
            "the stock's name, where GMACS 2.20.14 to 2.20.34 have 13 or 14."
        )
    tokens.array("jitter, and which standard errors to print", count - 7)  # no part of the model
    peeled = tokens.integer("years to peel", 0, 1000)
    peel = f"a retrospective peel ({tokens.where()}; `ddecrab check --retro` peels)"
    refusals = (peel,) if peeled else ()
    last_phase = tokens.integer("last phase", -1, 1000)
    title, pin_is_off = title.replace("_", " "), tokens.peek(2) == 0
    return Driver(weight_unit, numbers_unit, title, last_phase, refusals, pin_is_off)
