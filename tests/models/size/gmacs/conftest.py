"""A small stock with exact data, from a second implementation of the model in plain loops."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import gamma

from ddecrab.stocks.formats.admb import read_dat

EDGES = np.arange(25.0, 136, 10)
Z = EDGES[:-1] + 5
YEARS = np.arange(2010, 2022)
DISCARD_MORTALITY = np.array([0.3, 0.8])[:, None, None, None]
# By sex (male, female) and stage (immature, mature), in kt per thousand crab.
WEIGHT = 1e-6 * np.array(
    [2 * [0.000267 * Z**3.097253], [0.001047 * Z**2.708367, 0.001158 * Z**2.708793]]
)


class Truth(NamedTuple):
    text: str  # a data file
    params: dict
    mmb_kt: np.ndarray


def true_params():
    rng = np.random.default_rng(1)
    pot, trawl = rng.normal(-1, 0.3, len(YEARS)), rng.normal(-5, 0.3, len(YEARS))
    pot[5] = -np.inf  # a closure
    eta = rng.normal(0, 0.3, len(YEARS))
    return {
        "m": np.array([0.271, 0.271]),
        "immature_m_offset": np.zeros(2),
        "growth_a": np.array([2.2, -1.0]),
        "growth_b": np.array([-0.22, -0.33]),
        "growth_scale": np.array([0.25, 0.25]),
        "m_offset": np.array([0.5, 0.9, 0.7, 1.1, 0.4, 0.8, 0.6, 1.0]),
        "terminal_moult": np.array(
            [0.01, 0.01, 0.1, 0.2, 0.3, 0.4, 0.55, 0.75, 1, 1, 1, 0.01, 0.3, 0.7, *8 * [1]]
        ),
        "size_50_mm": np.array([100.0, 70, 90, 45, 42, 98]),
        "width_mm": np.array([6.0, 5, 10, 7, 6, 3]),
        "q": np.array([0.7, 0.5]),
        "log_initial": (13 - np.outer([0.04, 0.02, 0.1, 0.07], Z - 30)).ravel(),
        "log_recruits": rng.normal(14.5, 0.5, len(YEARS)),
        "logit_male_share": eta - eta.mean(),
        "log_f": np.concatenate([pot, pot - 4, trawl, trawl]),
    }


def simulate(p):
    curves = 1 / (1 + np.exp(-(Z - p["size_50_mm"][:, None]) / p["width_mm"][:, None]))
    curves /= curves[:, -1:]
    capture, survey = curves[[[0, 1], [2, 2]]][:, :, None], curves[3:5, None]
    kept = np.zeros_like(capture)
    kept[0, 0] = curves[5]
    mean = Z + p["growth_a"][:, None] - p["growth_b"][:, None] * Z
    G = np.triu(np.diff(gamma.cdf(EDGES, mean[..., None] / 0.25, scale=0.25)))
    G /= G.sum(axis=-1, keepdims=True)
    entering = np.diff(gamma.cdf(EDGES, 32.5)) * (np.arange(len(Z)) < 6)
    rho, offsets = p["terminal_moult"].reshape(2, -1), p["m_offset"].reshape(2, 2, 2)
    F = np.exp(p["log_f"]).reshape(2, 2, -1)
    N = np.exp(p["log_initial"]).reshape(2, 2, -1)
    catches, indices, sizes, mmb = [], [], [], []
    for y, year in enumerate([*YEARS, YEARS[-1] + 1]):
        for s in (0, 1):
            biomass = p["q"][s] * (N * survey * WEIGHT)[s, 1].sum()
            indices.append([s + 1, year, 1, 3, s + 1, 1, biomass, 0.1, 1, 0])
            sizes += [[year, 1, 3, s + 1, 0, 0, 2 - m, 100, *(N * survey)[s, m]] for m in (0, 1)]
        if year > YEARS[-1]:
            break
        M = 0.271 * np.exp(offsets[..., [year - 2018]] if year in (2018, 2019) else 0)
        N = N * np.exp(-0.6 * M)
        rate = F[..., y, None, None] * capture
        total = 0.05 * M + (rate * (kept + (1 - kept) * DISCARD_MORTALITY)).sum(axis=0)
        caught = N * rate * (1 - np.exp(-total)) / total
        landed, dropped = caught * kept, caught * (1 - kept)
        for fleet, sex, kind, crab, weight in [
            (1, 1, 1, landed[0, 0], WEIGHT[0]),
            (1, 1, 2, dropped[0, 0], WEIGHT[0]),
            (1, 2, 2, dropped[0, 1], WEIGHT[1]),
            (2, 0, 2, dropped[1], WEIGHT),
        ]:
            mortality = DISCARD_MORTALITY[fleet - 1].item()
            catches.append(
                [year, 2, fleet, sex, (crab * weight).sum(), 0.05, kind, 1, 1, 0, mortality]
            )
            if crab.any():
                sizes.append(
                    [year, 2, fleet, sex, kind, 0, 0, 100, *crab.reshape(-1, len(Z)).sum(0)]
                )
        N = N * np.exp(-total)
        mmb.append((N * WEIGHT)[0, 1].sum())
        N = N * np.exp(-0.35 * M)
        grown = np.array([N[s, 0] @ G[s] for s in (0, 1)])
        male = 1 / (1 + np.exp(-p["logit_male_share"][y]))
        recruits = np.exp(p["log_recruits"][y]) * np.outer(
            [male, 1 - male], entering / entering.sum()
        )
        N = np.stack([(1 - rho) * grown + recruits, N[:, 1] + rho * grown], axis=1)
    moults = [
        [z, s + 1, p["growth_a"][s] - p["growth_b"][s] * z, 0.03] for z in Z[:5] for s in (0, 1)
    ]
    return catches, indices, sizes, moults, np.array(mmb)


@pytest.fixture(scope="session")
def truth():
    params = true_params()
    catches, indices, sizes, moults, mmb = simulate(params)
    rows = [
        [YEARS[0], YEARS[-1], 3, 3, 2, 1, 2, len(Z), 3, 3, 3, 1, len(Z), len(Z)],
        EDGES,
        ["1 0.6 0.05 0.35 Pot Trawl Survey 1 1 1"],
        *([0, 1, len(catches)], *catches),
        *([0, 2, 1, 1, len(indices)], *indices),
        *([0, 1, len(sizes), len(Z)], *sizes),
        *([1, len(moults)], *moults),
        [0, 0, 9999],
    ]
    params["log_f"] = params["log_f"][: -len(YEARS)]  # trawls have one F for both sexes
    params["log_f"] = params["log_f"][np.isfinite(params["log_f"])]
    return Truth("\n".join(" ".join(map(str, row)) for row in rows), params, mmb)


@pytest.fixture(scope="session")
def stock(truth, tmp_path_factory):
    path = tmp_path_factory.mktemp("gmacs") / "small.dat"
    path.write_text(truth.text)
    return read_dat(path)
