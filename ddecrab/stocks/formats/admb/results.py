"""What ADMB writes: estimates (.par, and .pin in the same form) and standard errors (.std)."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.formats.admb.tokens import is_number, read_lines

_NAME = re.compile(r"#\s*([A-Za-z_]\w*(?:\[\d+\])*)\s*:\s*")
_OBJECTIVE = re.compile(r"Objective\s+function\s+value\s*=\s*(\S+)")


class Par(NamedTuple):
    """Flat arrays by name. ``theta[3]`` is there as written, and within ``theta`` as a whole."""

    values: dict[str, np.ndarray]
    objective: float | None


def read_par(path: PathLike) -> Par:
    """Read a .par or .pin file, in which a line ``# name:`` precedes each parameter's values."""
    values: dict[str, list[float]] = {}
    names: set[str] = set()
    objective = None
    for line, text in enumerate(read_lines(path), start=1):
        if named := _NAME.fullmatch(text.strip()):
            if named[1] in values:
                raise InputError(f"{path}, line {line}: '{named[1]}' is given twice. Keep one.")
            names = {named[1], named[1].partition("[")[0]}
            values |= {name: values.get(name, []) for name in sorted(names)}
        elif (header := _OBJECTIVE.search(text)) and is_number(header[1]):
            objective = float(header[1])
        for word in text.partition("#")[0].split():
            if not names or not is_number(word):
                raise InputError(
                    f"{path}, line {line}: found '{word[:40]}', but expected a line '# name:' and "
                    "then that parameter's numbers."
                )
            for name in names:
                values[name].append(float(word))
    if not values:
        raise InputError(f"{path} names no parameters. Give a .par or .pin file from ADMB.")
    return Par({name: np.array(numbers) for name, numbers in values.items()}, objective)


def read_std(path: PathLike) -> pd.DataFrame:
    """Read a .std file into the columns name, value and sd, with a row per element."""
    rows = []
    for line, text in enumerate(read_lines(path), start=1):
        words = text.split()
        if not words or words[0] == "index":
            continue
        if len(words) != 4 or not all(is_number(words[i]) for i in (0, 2, 3)):
            raise InputError(f"{path}, line {line}: expected an index, a name, a value and an sd.")
        rows.append((words[1], float(words[2]), float(words[3])))
    if not rows:
        raise InputError(f"{path} holds no estimates. Give a .std file from ADMB.")
    return pd.DataFrame(rows, columns=["name", "value", "sd"])
