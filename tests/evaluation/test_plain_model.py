"""A model from outside the package, which declares no protocol, gets a trial."""

import jax.numpy as jnp
import numpy as np
import pytest

import ddecrab
from ddecrab.models import catalogue
from ddecrab.models.base import Expected, Model
from ddecrab.models.harvest import Projection
from ddecrab.models.observation.index import Index, IndexSettings, survey_rows
from ddecrab.models.outputs import BIOMASS, CATCH, FISHING_MORTALITY, Quantity
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.stocks import IndexStock

KEYS = (BIOMASS, CATCH, FISHING_MORTALITY)


class RenewedSettings(ModelSettings, IndexSettings):
    pass


class Renewed(Model):
    """Each year's biomass is K less the last year's catch. The index is that biomass."""

    title, methods = "Renewed", ("mle",)
    stock_type, settings_type = IndexStock, RenewedSettings

    def prepare(self):
        rows = survey_rows(self.stock, self.whole, ["biomass"])
        self.observed = {"surveys": Index.of(rows, self.settings)}
        catch_kt = np.pad(self.stock.catch_kt(), (0, self.years[-1] - self.last_year))
        self.data = {"catch_kt": catch_kt, "at": (rows["year"] - self.years[0]).to_numpy()}
        self.parameters = {"K": Parameter(6.0, free=False), "q": Parameter(1.0, free=False)}
        self.parameters["sigma_o"] = Parameter(0.3, lower=0)
        self.about.quantities = {key: Quantity(key.name) for key in KEYS}
        self.about.times = self.years

    def series(self, params, fishing):
        catch_kt = fishing * self.data["catch_kt"]
        biomass_kt = params["K"] - jnp.append(0, catch_kt[:-1])
        return dict(zip(KEYS, (biomass_kt, catch_kt, catch_kt / biomass_kt), strict=True))

    def expect(self, params):
        return Expected({"surveys": self.series(params, 1)[BIOMASS][self.data["at"]] / params["K"]})

    def reference_points(self, params):
        return {"k_kt": params["K"]}

    def project(self, params, harvest, key):
        catch_kt = harvest.fishing * jnp.append(self.data["catch_kt"][-1], harvest.level)
        biomass_kt = params["K"] - catch_kt[:-1]
        return Projection(biomass_kt, catch_kt[1:], catch_kt[1:] / biomass_kt, biomass_kt < 0)


@pytest.fixture(scope="module")
def renewed(example):
    catalogue.add_model("renewed", Renewed)
    yield ddecrab.fit(example, model="renewed", progress=False)
    del catalogue.ADDED["renewed"]


@pytest.mark.parametrize("assess", ["survey", "renewed"])
def test_a_rule_is_told_of_the_catches_that_it_took(renewed, assess):
    calls, first = [], renewed.model.last_year + 1
    options = {"years": 4, "replicates": 2, "catch_cv": 0, "survey_cv": 0.0, "progress": False}

    def rule(seen):
        calls.append(seen)
        return 1.0 if seen.year == first else 0.0

    result = ddecrab.evaluate(renewed, rule=rule, assess=assess, workers=1, **options)

    assert not result.table["failed"].any()
    after_catch, after_closure = calls[-1].past_biomass_kt[-2:]
    assert (after_catch, after_closure) == pytest.approx((5, 6))
