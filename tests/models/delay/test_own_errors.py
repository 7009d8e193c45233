"""Yearly errors in a user's own delay model."""

import runpy
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import scipy

import ddecrab
from ddecrab import DelayModel, InputError, dde
from ddecrab.models.catalogue import build_model
from ddecrab.models.delay.errors import YearlyError
from ddecrab.models.harvest import Harvest
from ddecrab.models.parameters.space import Space

STORED = Path(__file__).parents[2] / "stored/format-1-own-errors"
PRIOR = {"dist": "lognormal", "median": 0.8, "sd": 0.3}
ALONE = {"workers": 1, "progress": False}


def renewed(u, past, forcing, p):
    return p.r * (dde.exp(forcing.recruitment) - u.b)


def own(equations=renewed, **changes):
    given = {"states": "b", "parameters": {"r": PRIOR}, "surveys": {"biomass": "b"}}
    return DelayModel(equations, **given | {"errors": ["recruitment"]} | changes)


def by_loop(scores, sd, persistence):
    errors = [sd * scores[0]]
    for score in scores[1:]:
        errors.append(persistence * errors[-1] + sd * np.sqrt(1 - persistence**2) * score)
    return np.array(errors)


def estimates(result, quantity):
    return result.series.query("quantity == @quantity")["estimate"].to_numpy()


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_a_state_that_adds_up_its_errors_follows_the_trapezoid_rule(engine, example):
    """Each holds at mid-year, is linear between, and flat before. The unfished run keeps them."""
    scores = np.random.default_rng(0).normal(size=(2, len(example.years)))
    model = own(
        lambda u, past, forcing, p: [forcing.gain - 0.5 * forcing.loss + forcing.food],
        parameters={"K": 100, "u0": 1},
        forcing={"food": ([2000], [0.01])},
        errors={"gain": {"sd": 0.03, "persistence": 0.6}, "loss": {"sd": 0.02}},
        settings={"census": 0.5},
    )
    given = {"gain_score": scores[0].tolist(), "loss_score": scores[1].tolist()}

    run = ddecrab.simulate(example, model=model, config={"parameters": given}, engine=engine)

    rate = by_loop(scores[0], 0.03, 0.6) - 0.5 * by_loop(scores[1], 0.02, 0) + 0.01
    b = 1 + rate[0] / 2 + scipy.integrate.cumulative_trapezoid(rate, initial=0)
    np.testing.assert_allclose(estimates(run, "unfished_biomass_kt"), 100 * b, rtol=1e-6)


def test_an_sd_of_zero_gives_the_model_without_errors(example):
    knots = (example.years + 0.5, np.zeros(len(example.years)))  # so that both take the same steps
    still = own(errors={"recruitment": {"sd": 0}})
    plain = own(errors=None, forcing={"recruitment": knots})
    with_errors, without = (build_model(one, example, engine="jax") for one in (still, plain))
    params = without.starts(np.random.default_rng(0))[-1]
    more = {"recruitment_sd": np.zeros(()), "recruitment_persistence": np.zeros(())}
    more["recruitment_score"] = np.full(len(example.years), 2.0)

    terms = jax.tree.map(float, jax.jit(with_errors.components)(params | more))
    plain_terms = jax.tree.map(float, jax.jit(without.components)(params))

    assert terms.pop("process") == pytest.approx(len(example.years) * 2**2 / 2)
    assert terms == pytest.approx(plain_terms, rel=1e-12)
    assert with_errors.about.has_process_error and not without.about.has_process_error
    assert without.about.forcings and not with_errors.about.forcings


def test_the_scores_are_random_and_no_search_moves_their_sd(example):
    model = build_model(own(), example, engine="jax")
    space = Space.of(model.parameters)
    names, start = np.array(space.names), space.unflatten(space.start)

    assert names[space.random].tolist() == [f"recruitment_score[{x}]" for x in example.years]
    assert names[~space.searched].tolist() == [
        "recruitment_sd",
        "recruitment_persistence",
        "sigma_o",
    ]
    assert names[~space.free].tolist() == ["recruitment_persistence"]
    drawn = model.with_new_effects(start, np.random.default_rng(0))
    assert [name for name in start if np.any(drawn[name] != start[name])] == ["recruitment_score"]


def test_later_years_go_on_from_the_last_error_each_with_its_own_noise(example):
    errors = {"gain": {"sd": 0.4, "persistence": 0.6}, "loss": {"sd": 0.1}}
    equations = lambda u, past, forcing, p: [forcing.gain - forcing.loss]  # noqa: E731
    model = build_model(own(equations, parameters={}, errors=errors), example, engine="jax")
    rng = np.random.default_rng(0)
    params = model.with_new_effects(model.starts(rng)[0], rng)
    last, count = by_loop(params["gain_score"], 0.4, 0.6)[-1], 4000
    harvest = Harvest(np.zeros(2), np.zeros(2, bool), 1.0, np.ones(2))

    def later(key):
        return model.continued(params, harvest, key).yearly_forcing[-2:]

    drawn = jax.vmap(later)(jax.random.split(jax.random.key(0), count))

    mean = np.array([[0.6 * last, 0], [0.6**2 * last, 0]])
    sd = np.array([[0.4 * np.sqrt(1 - 0.6**2), 0.1], [0.4 * np.sqrt(1 - 0.6**4), 0.1]])
    np.testing.assert_allclose(later(None), mean, atol=1e-12)
    scores = ((drawn - mean) / sd).reshape(count, -1)
    assert all(scipy.stats.kstest(column, "norm").pvalue > 1e-3 for column in scores.T)
    assert abs(np.corrcoef(scores[:, 0], scores[:, 1])[0, 1]) < 4 / np.sqrt(count)


def test_areas_and_groups_each_have_a_path_and_may_pool_its_parameters():
    error = YearlyError("delta", "z", "sigma", "rho", ("north", "south"), ("young", "old"))
    own = error.parameters(np.arange(2001, 2004), pooled=["rho"])
    scores, sd, persistence = np.random.default_rng(0).normal(size=(4, 3)), [1, 2, 3, 4], [0.2, 0.7]
    params = {"z": scores.ravel(), "sigma": np.array(sd), "rho": np.array(persistence)}

    paths = error.path(params).reshape(4, 3)

    assert own["rho"].index == ["young", "old"] and own["sigma"].index[1] == "north:old"
    assert own["z"].index[3] == "north:old:2001"
    np.testing.assert_allclose(paths, list(map(by_loop, scores, sd, 2 * persistence)))


@pytest.fixture(scope="module")
def stored():
    return ddecrab.load_fit(STORED, model=STORED / "model.py")


def test_a_fit_reports_the_errors_by_year_even_without_its_equations():
    fit = ddecrab.load_fit(STORED)
    draws = Space.of(fit.model.parameters).unflatten(np.concatenate(fit.estimate.draws))
    parts = (draws[f"recruitment_{part}"] for part in ("score", "sd", "persistence"))

    table = fit.parameters.set_index("parameter")["estimate"]

    names = [f"recruitment_error[{year}]" for year in fit.model.years]
    np.testing.assert_allclose(table[names], np.mean(list(map(by_loop, *parts)), axis=0))
    assert not table.index.str.contains("score").any()


@pytest.mark.slow
def test_a_fit_is_checked_swept_and_tried(stored, tmp_path, unpainted):
    fit = ddecrab.load_fit(shutil.copytree(STORED, tmp_path / "fit"), model=stored.model.maker)

    findings = ddecrab.check(fit, hindcast=1, priors=True, **ALONE)
    swept = ddecrab.sweep(fit, vary={"recruitment_sd": [0, 0.5]}, design="grid", **ALONE)
    trial = ddecrab.evaluate(fit, rule="rate=0.2", years=2, replicates=4, **ALONE)
    projection = ddecrab.project(fit, catch=0.5, years=2, draws=20, progress=False)

    assert {"hindcast", "priors"} <= {one.kind for one in findings.values()}
    assert swept.table["unfished_biomass_kt"].nunique() == 2 and len(trial.table)
    assert not any("no process error" in note for note in projection.notes)


def test_a_series_of_the_same_name_is_not_taken_for_the_fitted_error(tmp_path):
    source = (STORED / "model.py").read_text()
    start, end = source.index("    errors="), source.index("    surveys=")
    given = '    forcing={"recruitment": ([2000], [0.0])},\n'
    (file := tmp_path / "edited.py").write_text(source[:start] + given + source[end:])

    with pytest.raises(InputError, match="its forcing, errors differ"):
        ddecrab.load_fit(STORED, model=runpy.run_path(str(file))["model"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"errors": ["recruitment", "growth"]}, r"Nothing uses the error 'growth'.*dde.exp"),
        ({"errors": ["recruits"]}, "no forcing 'recruitment'. Did you mean 'recruits'"),
        ({"errors": ["recruitment"] * 2}, "cannot name a yearly error"),
        ({"errors": True}, "Give each yearly error by its name"),
        ({"forcing": {"recruitment": "habitat"}}, "both a forcing and an error"),
        ({"parameters": {"r": 1, "recruitment_sd": 1}}, "'recruitment_sd' is taken by the error"),
        ({"errors": {"recruitment": 0.3}}, 'takes "sd" and "persistence"'),
        ({"errors": {"recruitment": PRIOR}}, 'takes "sd" and "persistence"'),
        ({"errors": {"recruitment": {"sd": {"dist": "gamma"}}}}, "errors.*recruitment_sd.dist"),
        ({"errors": {"recruitment": {"sd": None}}}, "recruitment_sd has no prior"),
        ({"errors": {"recruitment": {"sd": -1}}}, "recruitment_sd needs.*bounds are 0"),
        ({"errors": {"recruitment": {"sd": [1, 2]}}}, "recruitment_sd must be a number"),
        ({"errors": {"recruitment": {"sd": {"dist": "normal", "sd": 1}}}}, "mean or median"),
        ({"errors": {"recruitment": {"persistence": 1.5}}}, "bounds are 0 and 1"),
        (
            {
                "errors": {
                    "recruitment": {"persistence": {"dist": "uniform", "lower": 0, "upper": 2}}
                }
            },
            "must lie from 0 to 1",
        ),
    ],
)
def test_a_mistake_gets_a_plain_message(changes, message):
    with pytest.raises(InputError, match=message):
        ddecrab.fit("example", model=own(**changes))


@pytest.mark.slow
def test_the_sd_of_simulated_errors_is_recovered():
    """SciPy makes the stock. Its sd is far from the prior's median of 0.3."""
    rng, years, sd = np.random.default_rng(0), np.arange(1971, 2021), 0.1
    errors = sd * rng.standard_normal(len(years))

    def rate(time, b):
        return 2 * (np.exp(np.interp(time, years + 0.5, errors)) - b)

    times = years + 0.9
    b = scipy.integrate.solve_ivp(rate, (1971, 2021), [1], t_eval=times, max_step=0.05).y[0]
    index = {"time": times, "value": 10 * b * rng.lognormal(0, 0.01, len(b)), "cv": 0.01}
    stock = ddecrab.IndexStock.from_frames(
        pd.DataFrame({"year": years, "catch_kt": 0.0}),
        pd.DataFrame(index).assign(series="biomass", measures="biomass", unit="kt"),
    )
    model = own(parameters={"r": 2, "K": 10, "u0": 1, "q": 1, "sigma_o": 0.001})
    short = {"sampler": {"chains": 4, "warmup": 150, "draws": 150, "extensions": 0, "retries": 0}}

    table = ddecrab.fit(stock, model=model, config=short, progress=False).parameters

    found = table.set_index("parameter").loc["recruitment_sd"]
    assert 0.5 * sd < found["q025"] < sd < found["q975"] < 1.5 * sd
    fitted = table["estimate"][table["parameter"].str.startswith("recruitment_error")]
    assert np.corrcoef(fitted, errors)[0, 1] > 0.9
