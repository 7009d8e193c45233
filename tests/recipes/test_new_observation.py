"""The recipe for a new kind of observation, followed from outside the package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import t
from scipy import stats

import ddecrab
from ddecrab.models import catalogue, relatives
from ddecrab.models.observation.index import Index
from ddecrab.models.observation.rows import pytree
from ddecrab.models.parameters.space import Space
from ddecrab.models.production.scores import IntegratedLogistic

DEGREES = 5
QUIETLY = {"workers": 1, "progress": False}


@pytree
class StudentIndex(Index):
    """An index whose logarithm has Student-t errors, with ``sd`` as their scale."""

    def by_row(self, prediction):
        ratio = jnp.where(self.weight > 0, self.value, 1) / prediction.expected
        return -self.weight * t.logpdf(jnp.log(ratio), DEGREES, scale=prediction.sd)

    def errors(self, prediction, normals):
        z = normals((1 + DEGREES, len(self.value)))
        return prediction.sd * z[0] / (z[1:] ** 2).mean(axis=0) ** 0.5


class RobustLogistic(IntegratedLogistic):
    title = "Logistic model with Student-t errors"
    methods = ("mle",)

    def prepare(self):
        super().prepare()
        self.observed = {"surveys": StudentIndex(**vars(self.observed["surveys"]))}


@pytest.fixture(scope="module")
def fit(example, tmp_path_factory):
    catalogue.add_model("robust", RobustLogistic, {"random_biomass": True})
    folder = tmp_path_factory.mktemp("robust") / "fit"
    yield ddecrab.fit(example, model="robust", out=folder, progress=False)
    del catalogue.ADDED["robust"]


def estimates(fit):
    return Space.of(fit.model.parameters).unflatten(fit.estimate.point)


def test_its_objective_is_scipys(fit):
    model, params = fit.model, estimates(fit)
    usual = IntegratedLogistic(model.stock, model.settings)
    terms = jax.jit(IntegratedLogistic.components)(usual, params)
    expected, sd = jax.jit(IntegratedLogistic.predict)(usual, params)
    residuals = np.log(usual.observations["value"] / np.asarray(expected))
    terms["surveys"] = -stats.t.logpdf(residuals, DEGREES, scale=sd).sum()

    ours = jax.jit(RobustLogistic.objective)(model, params)

    assert fit.converged and ours == pytest.approx(float(sum(terms.values())), rel=1e-12)


def test_its_simulated_data_have_student_errors(fit):
    params, rng = estimates(fit), np.random.default_rng(0)
    expected, sd = jax.jit(RobustLogistic.predict)(fit.model, params)

    copies = [relatives.resimulated(fit.model, params, rng) for _ in range(500)]

    values = np.array([own.observed["surveys"].value for own in copies])
    z = np.ravel(np.log(values / expected) / sd)
    assert stats.kstest(z, stats.t(DEGREES).cdf).pvalue > 0.01 > stats.kstest(z, "norm").pvalue


def test_it_gets_checks_a_trial_and_a_report(fit):
    findings = ddecrab.check(fit, retro=1, hindcast=1, self_test=2, **QUIETLY)
    trial = ddecrab.evaluate(fit, rule="dfo", assess="robust", years=3, replicates=2, **QUIETLY)

    assert set(findings) == {
        "runs",
        "predictive",
        "one_step",
        "retrospective",
        "hindcast",
        "recovery",
    }
    assert "2 of 2 refits converged" in findings["recovery"].verdict
    assert np.isfinite(findings["hindcast"].values["mase"])
    assert not trial.table["failed"].any() and trial.assumptions["assess"] == RobustLogistic.title
    page = (fit.folder / "report.html").read_text(encoding="utf-8")
    for words in (RobustLogistic.title, "Hindcast skill", "Harvest rules"):
        assert words in page


def test_a_form_that_would_drop_the_subclass_is_refused(fit):
    with pytest.raises(ddecrab.InputError, match="would drop what RobustLogistic"):
        fit.model.for_simulation()
