"""A model simple enough to work every check by hand: biomass is a straight line in time."""

import numpy as np
import pytest

from ddecrab.assessment import assess
from ddecrab.inference.methods import InferenceSettings
from ddecrab.models.about import About
from ddecrab.models.base import Expected, Model
from ddecrab.models.observation.index import survey_fields, survey_rows
from ddecrab.models.observation.rows import pytree
from ddecrab.models.observation.totals import Totals
from ddecrab.models.outputs import BIOMASS, CATCH, FISHING_MORTALITY, Quantity
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import ModelSettings, Statement
from ddecrab.runtime.jobs import Runner
from ddecrab.stocks import IndexStock


class LineSettings(ModelSettings):
    sd: float = 1.0
    believed_sd: float = 1.0  # what the likelihood takes it for
    prior_sd: float = 1e6
    sloped: bool = False
    level: Statement | None = None  # in place of the normal about 10


@pytree
class Misjudged(Totals):
    """Its data scatter by ``true_sd``, whatever the likelihood takes their sd to be."""

    true_sd: float

    def errors(self, prediction, normals):
        return self.true_sd * normals(self.value.shape)


class Line(Model):
    """B = level + slope t, seen with normal errors. The prior of the level is about 10."""

    title = "Line"
    stock_type = IndexStock
    settings_type = LineSettings
    methods = ("mle", "nuts")
    project = None

    def prepare(self):
        settings, rows = self.settings, survey_rows(self.stock, self.whole, ["biomass"])
        terms = [("first" if name == rows["series"][0] else "others", 1) for name in rows["series"]]
        own = survey_fields(rows, 0 * rows["time"] + settings.believed_sd, log_scale=False)
        own |= {"terms": (*terms, ("others", 0)), "constants": False}
        self.observed = {"surveys": Misjudged(**own, true_sd=settings.sd)}
        self.data = {
            "t": 1.0 * (self.years - self.years[0]),
            "at": (rows["year"] - self.years[0]).to_numpy(),
        }
        self.priors = {"level": Density("normal", 10.0, settings.prior_sd)}
        self.parameters = {"level": Parameter(10.0), "slope": Parameter(0.0, free=settings.sloped)}
        if settings.level:
            stated = settings.level.applied("level", Parameter(10.0, lower=0))
            self.parameters["level"], self.priors["level"] = stated
        keys = (BIOMASS, FISHING_MORTALITY, CATCH)
        self.about = About({key: Quantity(key.name) for key in keys}, self.years, has_prior=True)

    def series(self, params, fishing):
        biomass = params["level"] + params["slope"] * self.data["t"] + (1 - fishing)
        return {BIOMASS: biomass, FISHING_MORTALITY: 0 * biomass, CATCH: 0 * biomass}

    def expect(self, params):
        return Expected({"surveys": self.series(params, 1.0)[BIOMASS][self.data["at"]]})

    def reference_points(self, params):
        return {"k_kt": 2 * params["level"]}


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
