"""A small run of GMACS 2.20.34 with exact data, from a second implementation in plain loops.

Its king crab have two shells, skip moults, and recruit before they grow.
"""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import gamma

EDGES = np.arange(80.0, 141, 10)
Z, YEARS = EDGES[:-1] + 5, np.arange(2001, 2013)
SHARES, DYING = [0.1, 0.2, 0.3, 0.4], {1: 0.2, 2: 0.8}
WEIGHT = 4e-7 * Z**3.1  # tonnes per thousand
RNG = np.random.default_rng(3)
INITIAL = np.log(np.outer([900, 300], np.exp(-0.3 * np.arange(len(Z)))))
RECRUITS, POT, TRAWL = (x - x.mean() for x in RNG.normal(0, 0.3, (3, len(YEARS))))
TIMELESS = "0 0 0 0 0 0 0.3"


def simulate():
    G = np.triu(
        np.diff(
            gamma.cdf(EDGES[1:] - Z[:, None], (20 - 0.05 * Z)[:, None] / 1.5, scale=1.5), prepend=0
        )
    )
    G[:, -1] += 1 - G.sum(axis=1)
    moults = 1 - expit((Z - 125) / (125 * 0.1))
    entering = np.diff(gamma.cdf(EDGES, 88 / 0.5, scale=0.5)) * (np.arange(len(Z)) < 2)
    pot, survey, kept = (expit((Z - z50) / width) for z50, width in ((110, 6), (90, 8), (115, 3)))
    N, catches, indices, sizes, mmb = np.exp(INITIAL), [], [], [], []
    for y, year in enumerate([*YEARS, YEARS[-1] + 1]):
        indices.append([1, year, 1, 3, 1, 0, 0.8 * (N * survey * WEIGHT).sum(), 0.1, 1, 0, 1])
        for shell in (0, 1):
            sizes.append([year, 1, 3, 1, 0, shell + 1, 0, 50, *(N * survey)[shell]])
        if year > YEARS[-1]:
            break
        M = 0.5 if year in (2005, 2006) else 0.2
        for season, share in enumerate(SHARES, start=1):
            if season == 3:
                mmb.append((N * WEIGHT * (Z > 100)).sum())
            F = {2: 0.4 * np.exp(POT[y]), 4: 0.02 * np.exp(TRAWL[y])}.get(season, 0)
            s, r, h = (pot, kept, DYING[1]) if season == 2 else (1, 0, DYING[2])
            total = share * M + F * s * (r + h * (1 - r))
            caught = N.sum(axis=0) * F * s * (1 - np.exp(-total)) / total
            if season == 2:
                catches.append([year, 2, 1, 1, caught @ (r * WEIGHT), 0.05, 1, 1, 1, 0, h])
                known = (year != 2004) * caught.sum()  # in that year, only the effort is
                catches.append([year, 2, 1, 1, known, 0.1, 0, 2, 1, 7 * F, h])
                sizes += [
                    [year, 2, 1, 1, kind, 0, 0, 80, *x]
                    for kind, x in enumerate([caught, caught * r])
                ]
            if season == 4:
                catches.append([year, 4, 2, 1, caught @ WEIGHT, 0.1, 2, 1, 1, 0, h])
            N = N * np.exp(-total)
            if season == 3:
                N = np.array([(N.sum(axis=0) * moults) @ G, N.sum(axis=0) * (1 - moults)])
            if season == 2:
                N[0] += 1000 * np.exp(RECRUITS[y]) * entering / entering.sum()
    twice = np.linalg.matrix_power(np.diag(1 - moults) + moults[:, None] * G, 2)[0] * pot
    tags = [[1, 1, to + 1, 2, 1, 1, 2003, 200 * x / twice.sum()] for to, x in enumerate(twice)]
    return catches, indices, sizes, tags, np.array(mmb)


def lines(*rows):
    return "".join(
        (row if isinstance(row, str) else " ".join(map(str, row))) + "\n" for row in rows
    )


def data_file(catches, indices, sizes, tags):
    by_type = [[row for row in catches if row[6] == kind] for kind in (1, 0, 2)]
    kinds = ((3, 0, 1), (3, 0, 2), (1, 0, 0), (1, 1, 0))
    matrices = [[row for row in sizes if (row[2], *row[4:6]) == kind] for kind in kinds]
    return lines(
        [YEARS[0], YEARS[-1], 4, 3, 1, 2, 1, len(Z), 2, 3, 3, 1, len(Z)],
        *(EDGES, [1, *SHARES], "Pot Trawl Survey", "1 1 1 1 # seasons"),
        *([0, 3, *map(len, by_type)], *(row for own in by_type for row in own)),
        *([0, 1, 1, len(indices)], *indices, "999"),
        *([0, 4, *map(len, matrices), *4 * [len(Z)]], *(row for own in matrices for row in own)),
        *([3, len(tags)], *tags, "0 0", "9999"),
    )


def row(start, lower, upper, phase, name, rest=TIMELESS):
    return f"{start} {lower} {upper} 0 0 1 {phase} {rest} # {name}"


CONTROL = lines(
    *("1 1 2005 2006 # blocks", "0 # treatments", "2001 2012 0 1 -1 0.5 # recruits"),
    *(
        "2 # initial",
        "1",
        "1.0 # lambda",
        "0 # stock-recruit",
        "0 200 -1",
        "0 0 0 0",
        "0 0 # forms",
    ),
    *(row(7, 0, 20, -1, "R0"), row(7, 0, 20, -1, "Rinit"), row(6, 0, 20, 1, "Rbar")),
    *(row(88, 50, 100, -1, "size"), row(0.5, 0.1, 5, -1, "scale"), row(0, -3, 3, -1, "sigma")),
    *(row(0.7, 0.2, 1, -1, "steepness"), row(0, -1, 1, -1, "rho")),
    *(row(5, -5, 15, 1, "N") for _ in INITIAL.flat),
    *("1 4e-7 3.1 # weights", 1 * (Z > 100), 1 * (Z > 110), "2 0"),
    *("3 1 0 # growth", "2 0 # moult"),
    *(row(18, 5, 40, 2, "a"), row(0.05, 0, 1, -1, "b"), row(1.5, 0.1, 5, -1, "spread")),
    *(row(120, 80, 200, 2, "moult size"), row(0.1, 0.01, 1, -1, "moult cv")),
    *(
        "0 0 0 0 0 1 0 0 0 0 0 0.3 0 # M",
        row(0.2, 0.1, 1, -1, "base", ""),
        row(0.3, 0.1, 1, 3, "block", ""),
    ),
    *("0 0 0", "2 6 2 # selectivity", "0 0 0", "0 0 0", "0 0 0", "0 0 0 # named class"),
    *("0 0 0", "2 5 5 # retention", "1 0 0", "0 0 0", "0 0 0 # asymptote"),
    *(row(x, 1, 200, 2, name) for x, name in zip((105, 5, 95, 5, 110, 5), "abcdef", strict=True)),
    *("0 1 1 0 0 0 0 0 0 0.3 # q", row(0.8, 0.1, 2, -1, "catchability", "")),
    *("0 0 0 0 0 0 0.3 # extra", row(0.0001, 0.00001, 1, -1, "cv", "")),
    *(
        f"{F} 0 0.5 45 {phase} -1 -12 4 -10 10 -10 10"
        for F, phase in ((0.2, 1), (0.01, 1), (0, -1))
    ),
    *("1 1 2 6 # likelihoods", "0 0 0 0 # tails", "0 0 0 0", "1 1 2 3 # joins", "2 2 1 1"),
    *("1 1 1 1", "1 1 1 1", "0 0 0 0"),
    *(row(1, 0.1, 5, -1, "theta", "") for _ in range(3)),
    *("1 # tags", "1 1 1", *3 * ["1 1 0 0"], "10000 0 0 0 0 0 0 0 0 0 0 0 0", "9999"),
)
PROJECTION = "0\n0 1 1\n0 0\n0 0\n2008 0\n2007 0\n0 0\n0\n0 0\n0.35 3 0.1 0.25 1 0.8\n0 0\n9999\n"
DRIVER = lines(
    "king.dat king.ctl king.prj t 1000s Simulated_king_crab",
    "0 0 0.1 1 1 1 1 1",
    "0 # peel",
    "10 -1 1 0 0 9999",
)
ESTIMATES = lines(
    "# theta:",
    [7, 7, np.log(1000), 88, 0.5, 0, 0.7, 0, *INITIAL.flat, 20, 0.05, 1.5, 125, 0.1, 0.2, 0.5],
    np.log([110, 6, 90, 8, 115, 3]),
    [np.log(0.4), np.log(0.02), -4, *POT, *TRAWL, 0, 0, 0, 0, 0, 0, 0],
    [*RECRUITS, *0 * RECRUITS, 0, 0, 0, 0.8, np.log(0.0001), 0],
)


class Run(NamedTuple):
    files: dict[str, str]
    mmb_t: np.ndarray

    def written(self, folder, **changes):
        """Write the files. ``ctl=(old, new)`` edits one, and ``par=None`` leaves one out."""
        folder.mkdir(exist_ok=True)
        for name, text in self.files.items():
            change = changes.get("driver" if name == "gmacs.dat" else name[-3:], ("", ""))
            if change is not None:
                assert change[0] in text
                (folder / name).write_text(text.replace(*change, 1))
        return folder


@pytest.fixture(scope="session")
def king():
    *data, mmb_t = simulate()
    files = {"king.dat": data_file(*data), "king.ctl": CONTROL, "king.prj": PROJECTION}
    return Run(files | {"gmacs.dat": DRIVER, "gmacs.par": ESTIMATES}, mmb_t)


@pytest.fixture(scope="session")
def king_folder(king, tmp_path_factory):
    return king.written(tmp_path_factory.mktemp("king"))
