import numpy as np
import pandas as pd
import pytest

from ddecrab.stocks.size import SizeStock, long_table

YEARS = np.arange(2000, 2013)
Z = np.arange(35.0, 130, 10)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


class Truth:
    """A small stock, stepped through the research model's equations in plain NumPy."""

    def __init__(self):
        rng, n = np.random.default_rng(1), len(YEARS) - 1
        self.X = np.tril(np.exp(-0.5 * ((Z[:, None] - Z - 13) / 6) ** 2))  # new size, old size
        self.X /= self.X.sum(axis=0)
        self.rho = sigmoid((Z - rng.uniform(80, 95, (n + 1, 1))) / 12)
        self.s = 0.5 * sigmoid(0.1 * (Z - 105)) + 0.5 * sigmoid(0.15 * (Z - 45))
        self.w = 2.5e-4 * Z**3.1
        self.params = {
            "log_initial_numbers": np.log([900 * np.exp(-Z / 40), 60 * sigmoid((Z - 70) / 20)]),
            "log_mean_m": np.log([0.25, 0.35]),
            "m_deviation": rng.normal(0, 0.3, (2, n + 1)),
            "log_recruits": rng.normal(6.5, 0.5, n),
            "recruit_split": np.array([0.6, 0.75]),
            "log_f": rng.normal(-0.7, 0.3, n),
            "capture_50_mm": np.array(98.0),
            "capture_slope": np.array(0.15),
            "retention_50_mm": np.array([95.0, 102.0]),
            "retention_slope": np.array([0.2, 0.3]),
            "survey_share": np.array(0.5),
            "survey_50_mm": np.array([105.0, 45.0]),
            "survey_slope": np.array([0.1, 0.15]),
        }
        self.closed = 2008
        self.numbers, self.caught, self.mmb_kt = self.run()

    def retention(self, year):
        return sigmoid(0.2 * (Z - 95) if year < 2005 else 0.3 * (Z - 102))

    def fishery(self, year, F):
        """Return the shares retained, discarded and surviving."""
        u, r = 1 - np.exp(-F * sigmoid(0.15 * (Z - 98))), self.retention(year)
        return u * r, u * (1 - r), 1 - u * (r + 0.2 * (1 - r))

    @property
    def mortality(self):
        return np.exp(self.params["log_mean_m"][:, None] + self.params["m_deviation"]).T[:-1]

    def run(self, fishing=1.0):
        p = self.params
        I, A = np.exp(p["log_initial_numbers"])
        pi = np.pad([0.6, 0.3, 0.1], (0, len(Z) - 3))
        numbers, caught, mmb = [(I, A)], [], []
        for y, (MI, MA) in enumerate(self.mortality):
            F = fishing * np.exp(p["log_f"][y]) * (YEARS[y] != self.closed)
            kept, released, k = self.fishery(YEARS[y], F)
            I, A = I * np.exp(-0.59 * MI), A * np.exp(-0.59 * MA)
            caught.append(((I + A) * kept, (I + A) * released))
            mmb.append(self.w @ (k * A) / 1000)
            g = self.X @ (k * I) + np.exp(p["log_recruits"][y]) * pi
            I = (1 - self.rho[y]) * g * np.exp(-0.41 * MI)
            A = (self.rho[y] * g + k * A) * np.exp(-0.41 * MA)
            numbers.append((I, A))
        return np.array(numbers), np.array(caught), np.array(mmb)

    def stock(self):
        """Return the data of this stock, free of error."""
        survey = {"year": YEARS, "maturity": ["immature", "mature"], "fleet": "trawl"}
        pot = {"year": YEARS[:-1], "type": ["retained", "discarded"], "fleet": "traps"}
        male, totals = {"sex": "male"}, {"sex": "male", "unit": "millions", "cv": 0.05}
        seen, sized = self.numbers * self.s, {"size_mm": Z, "sex": "male", "sample_size": 200}
        tables = {
            "sizes": {"size_mm": Z, "lower_mm": Z - 5, "upper_mm": Z + 5},
            "fleets": {"fleet": ["traps", "trawl"], "role": ["fishery", "survey"]},
            "indices": long_table(seen.sum(axis=-1), **survey, **totals),
            "catches": long_table(self.caught.sum(axis=-1), **pot, **totals, discard_mortality=0.2),
            "compositions": pd.concat(
                [long_table(seen, **survey, **sized), long_table(self.caught, **pot, **sized)]
            ),
            "weights": long_table(self.w, "weight_g", size_mm=Z, **male),
            "curves": pd.concat(
                [
                    long_table(self.rho, curve="terminal_moult", year=YEARS, size_mm=Z, **male),
                    long_table(self.s, curve="selectivity", fleet="trawl", size_mm=Z, sd=0.02),
                ]
            ),
            "transitions": long_table(self.X, "probability", to_mm=Z, from_mm=Z, **male),
        }
        return SizeStock("small", tables, {"model": "ebs-research"})


@pytest.fixture(scope="session")
def truth():
    return Truth()


@pytest.fixture(scope="session")
def stock(truth):
    return truth.stock()
