"""A model simple enough to work every check by hand: biomass is a straight line in time."""

import jax.numpy as jnp
import numpy as np
import pytest

from ddecrab.advice.assessment import assess
from ddecrab.inference.methods import InferenceSettings
from ddecrab.jobs import Runner
from ddecrab.models.base import Model, Prediction, Quantity
from ddecrab.models.densities import Density
from ddecrab.models.parameters import Parameter
from ddecrab.models.priors import Prior
from ddecrab.models.surveys import survey_rows
from ddecrab.settings import Settings
from ddecrab.stocks import IndexStock


class LineSettings(Settings):
    sd: float = 1.0
    believed_sd: float = 1.0  # what the likelihood takes it for
    prior_sd: float = 1e6
    sloped: bool = False
    level: Prior | None = None  # in place of the normal about 10


class Line(Model):
    """B = level + slope t, seen with normal errors. The prior of the level is about 10."""

    title = "Line"
    stock_type = IndexStock
    settings_type = LineSettings
    methods = ("mle", "nuts")
    project = None

    def prepare(self, like):
        self.years = self.times = like.years if like else self.stock.years
        self.observations = rows = survey_rows(self.stock, ["biomass"], like and like.observations)
        self.data = {
            "t": 1.0 * (self.years - self.years[0]),
            "at": (rows["year"] - self.years[0]).to_numpy(),
            "y": rows["value"].fillna(0).to_numpy(),
            "seen": rows["value"].notna().to_numpy(float),
            "first": (rows["series"] == rows["series"][0]).to_numpy(float),
        }
        self.priors = {"level": Density("normal", 10.0, self.settings.prior_sd)}
        self.parameters = {
            "level": Parameter(10.0),
            "slope": Parameter(0.0, free=self.settings.sloped),
        }
        if self.settings.level:
            resolved = self.settings.level.resolved("level", 10.0)
            self.priors["level"], self.parameters["level"] = resolved
        self.quantities = {n: Quantity(n) for n in ("biomass_kt", "fishing_mortality", "catch_kt")}

    def series(self, params, fishing):
        biomass = params["level"] + params["slope"] * self.data["t"] + (1 - fishing)
        return {"biomass_kt": biomass, "fishing_mortality": 0 * biomass, "catch_kt": 0 * biomass}

    def predict(self, params):
        expected = self.series(params, 1.0)["biomass_kt"][self.data["at"]]
        return Prediction(expected, self.settings.believed_sd + 0 * expected)

    def terms(self, params):
        expected, sd = self.predict(params)
        squares = self.data["seen"] * ((self.data["y"] - expected) / sd) ** 2 / 2
        first = jnp.sum(squares * self.data["first"])
        return {"first": first, "others": jnp.sum(squares) - first}

    def reference_points(self, params):
        return {"k_kt": 2 * params["level"]}

    def resimulated(self, params, rng):
        y = rng.normal(self.predicted(params).expected, self.settings.sd)
        return self.with_data(self.data | {"y": y, "seen": 1 + 0 * y}, y)

    def unobserved(self):
        return self.with_data(
            self.data | {"seen": 0 * self.data["seen"]}, self.observations["value"]
        )


@pytest.fixture(scope="session")
def line():
    return Line


@pytest.fixture(scope="session")
def fitted():
    """Return a function that fits the line to indices, each a dict of values by year."""

    def fit(indices, kind=Line, method="mle", **settings):
        rows = [
            {"series": name, "measures": "biomass", "unit": "kt", "year": year, "time": year}
            | {"value": value, "timing": "before"}
            for name, values in indices.items()
            for year, value in values.items()
        ]
        years = np.unique([row["year"] for row in rows])
        given = {"indices": rows, "landings": {"time": years, "year": years, "weight_kt": 1.0}}
        tables = {name: table.frame(given.get(name)) for name, table in IndexStock.layout.items()}
        model = kind(IndexStock("line", tables), LineSettings(**settings))
        return assess(model, "line", "default", method, InferenceSettings(), 0, progress=False)

    return fit


@pytest.fixture
def runner():
    with Runner(workers=1, progress=False) as own:
        yield own
