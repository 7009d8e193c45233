"""``to_numpyro`` against our own density and posterior, and against SciPy."""

import re
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy
from numpyro import distributions, optim
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, init_to_value, log_likelihood
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import potential_energy, unconstrain_fn

import ddecrab
from ddecrab.models.parameters.space import Space

ROOT = Path(__file__).parents[2]
KEY = jax.random.key(0)
PARTLY_FIXED = {"parameters": {"K[2]": 9e6, "v": 0.8, "omega[3]": {"dist": "beta", "a": 2, "b": 2}}}
WITH_ERRORS = str(ROOT / "tests/stored/format-1-own-errors/model.py")
FORMS = {
    "logistic": ("logistic", {}),
    "logistic-held": ("logistic", {"parameters": {"b1": 0.7}, "catch_cv": 0.1}),
    "logistic-normal": ("logistic", {"errors": "normal", "start_with_error": True}),
    "logistic-dde": ("logistic-dde", {"process_error": True}),
    "six-stage": ("six-stage", {}),
    "six-stage-fixed": ("six-stage", PARTLY_FIXED),
    "ecosystem": ("ecosystem", {}),
    "ecosystem-steady": ("ecosystem", {"parameters": {"sigma_m": 0}}),
    "jabba": ("logistic", {}, "jabba"),
    "own": (str(ROOT / "tests/stored/format-1-own/model.py"), {}),
    "own-errors": (WITH_ERRORS, {}),
    "own-steady": (WITH_ERRORS, {"parameters": {"recruitment_sd": 0}}),
}
pytestmark = pytest.mark.filterwarnings("ignore:This fit borrows")


@cache
def sites_of(form):
    model, config, *preset = FORMS[form]
    return ddecrab.to_numpyro(
        "example", model=model, config=config, preset=next(iter(preset), "default")
    )


@pytest.mark.parametrize("form", FORMS)
def test_the_density_is_ours_but_for_a_constant(form):
    """Both are taken in the samplers' coordinates, so a wrong Jacobian would show."""
    sites, rng = sites_of(form), np.random.default_rng(1)
    model, space = sites.model, Space.of(sites.model.parameters)
    centre = space.box.unconstrain(space.flatten(model.starts(rng)[-1]))

    @jax.jit
    def gap(x):
        vector, log_jacobian = space.box.constrain(x)
        params = space.unflatten(vector)
        free = unconstrain_fn(sites, (), {}, params | model.reported(params))
        return potential_energy(sites, (), {}, free) - model.objective(params) + log_jacobian

    gaps = [gap(centre + 0.02 * space.free * rng.normal(size=len(centre))) for _ in range(3)]
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("form", ["logistic", "logistic-dde", "ecosystem"])
def test_errors_drawn_from_the_prior_are_those_of_the_process(form):
    sites = sites_of(form)
    model, typical = sites.model, sites.model.starts(np.random.default_rng(0))[-1]
    given = {name: x for name, x in typical.items() if name not in model.error_names}
    given |= {"sigma_p": 0.05} if "sigma_p" in given else {"sigma_r": 0.05, "rho_r": 0.0}
    given["K"] = 5 * given["K"]  # which no landing can empty
    path = next(iter(model.error_names.values()))

    def errors(value):
        if form == "logistic":
            following = model.next_depletion(given, value, model.data.catch_kt)
            return jax.numpy.log(value[1:] / following[:-1])
        return model._guided(given | {"z": value})[1] if form == "logistic-dde" else value

    drawn = Predictive(sites, num_samples=100, return_sites=[path])(KEY, **given)[path]

    scores = jax.jit(jax.vmap(errors))(drawn).ravel() / 0.05
    assert scipy.stats.kstest(scores, "norm").pvalue > 1e-3


def test_priors_are_drawn_within_their_bounds_and_fixed_elements_stay():
    config = PARTLY_FIXED | {"priors": {"psi": {"dist": "normal", "mean": 1, "sd": 2, "upper": 2}}}
    sites = ddecrab.to_numpyro("example", model="six-stage", config=config)

    drawn = Predictive(sites, num_samples=500, return_sites=["K", "v", "omega", "psi"])(KEY)

    assert (drawn["K"][:, 1] == 9e6).all() and (drawn["v"] == 0.8).all()
    assert scipy.stats.kstest(drawn["omega"][:, 2], scipy.stats.beta(2, 2).cdf).pvalue > 1e-3
    cut = scipy.stats.truncnorm(-0.5, 0.5, 1, 2)
    assert scipy.stats.kstest(drawn["psi"].ravel(), cut.cdf).pvalue > 1e-3


def test_a_flat_prior_or_one_on_a_score_is_not_drawn_from():
    scored = {"catch_cv": 0.2, "priors": {"z_catch[2010]": {"dist": "normal", "mean": 3, "sd": 1}}}
    with_score = ddecrab.to_numpyro("example", model="logistic", config=scored)
    for name, sites in {"q": sites_of("jabba"), "z_catch": with_score}.items():
        with pytest.raises(ddecrab.InputError, match=f"prior of {name} cannot be drawn"):
            Predictive(sites, num_samples=1)(KEY)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"r": {"dist": "lognormal"}}, "Give r a NumPyro distribution"),
        ({"q": [1.0, 2.0, 3.0]}, "numbers of shape"),
        ({"r": -1.0}, "outside its bounds"),
        ({"b": 1.0}, "path of yearly errors"),
    ],
)
def test_a_bad_keyword_is_named(given, complaint):
    with pytest.raises(ddecrab.InputError, match=complaint):
        sites_of("logistic")(**given)


@cache
def ours(model):
    return ddecrab.fit("example", model=model, progress=False).samples["posterior"]


@pytest.mark.parametrize("model", ["logistic", "six-stage"])
@pytest.mark.slow
def test_numpyros_own_nuts_meets_our_posterior(model):
    sites, posterior = sites_of(model), ours(model)
    kernel = NUTS(sites, init_strategy=init_to_value(values=sites.start), target_accept_prob=0.9)
    mcmc = MCMC(kernel, num_warmup=700, num_samples=2000, progress_bar=False)
    mcmc.run(KEY)
    theirs = mcmc.get_samples(group_by_chain=True)

    assert theirs.keys() == posterior.keys()
    for name in posterior:
        both = [np.asarray(own[name]) for own in (posterior, theirs)]
        means = [x.mean(axis=(0, 1)) for x in both]
        error = np.sqrt(sum(x.var(axis=(0, 1)) / effective_sample_size(x) for x in both))
        assert (np.abs(means[0] - means[1]) < 4 * error).all(), name


def test_our_draws_serve_log_likelihood_and_predictive():
    sites = sites_of("logistic")
    draws = {name: np.concatenate(x)[:200] for name, x in ours("logistic").items()}
    rows = sites.model.observations
    expected, sd = jax.vmap(sites.model.as_written().predict)(draws | {"x": np.log(draws["b"])})

    found = log_likelihood(sites, draws)["surveys"]
    drawn = Predictive(sites, draws)(KEY, observed=False)["surveys"]

    exact = scipy.stats.lognorm(sd, scale=expected).logpdf(rows["value"].to_numpy())
    np.testing.assert_allclose(found, exact, 1e-9)
    assert scipy.stats.kstest(np.ravel(np.log(drawn / expected) / sd), "norm").pvalue > 1e-3


@pytest.mark.parametrize("model", ["logistic", pytest.param("six-stage", marks=pytest.mark.slow)])
def test_svi_comes_near_the_surveys(model):
    sites = sites_of(model)
    guide = AutoNormal(sites, init_loc_fn=init_to_value(values=sites.start))
    result = SVI(sites, guide, optim.Adam(0.01), Trace_ELBO()).run(KEY, 600, progress_bar=False)

    draws = guide.sample_posterior(KEY, result.params, sample_shape=(200,))
    drawn = Predictive(sites, draws)(KEY, observed=False)["surveys"]

    assert np.isfinite(result.losses).all()
    assert np.isfinite(log_likelihood(sites, draws)["surveys"]).all()
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    seen = sites.model.observations["value"].dropna()
    assert seen.between(low, high).mean() > 0.85 and np.median(high / seen) < 3


def test_a_parameter_takes_another_prior_or_a_value():
    sites, prior = sites_of("logistic"), distributions.Uniform(0.2, 0.3)

    drawn = Predictive(sites, num_samples=50)(KEY, r=prior, sigma_p=0.07)

    assert drawn["r"].min() > 0.2 and drawn["r"].max() < 0.3 and (drawn["sigma_p"] == 0.07).all()
    with pytest.raises(ddecrab.InputError, match="Did you mean 'K'"):
        sites(k=3.0)


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(ddecrab.InputError, match="enable_x64"):
        sites_of("logistic")()


def test_a_size_model_is_refused_with_the_way_to_its_density():
    with pytest.raises(ddecrab.InputError, match="numpyro_model"):
        ddecrab.to_numpyro("example-ebs")


@pytest.mark.slow
def test_the_guide_runs_as_written(published):
    page, names = (ROOT / "docs/numpyro.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert {"r_centre", "nens/r", "sens/r"} <= names["mcmc"].get_samples().keys()
