"""Every delay model is one kind of description, which runs without a stock."""

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import dde
from ddecrab.models.catalogue import build_model
from ddecrab.models.delay import logistic
from ddecrab.models.delay.dynamics import Dynamics
from ddecrab.models.delay.ecosystem import model as ecosystem
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.delay.own import outline
from ddecrab.models.delay.six_stage import model as six_stage
from ddecrab.models.harvest import Harvest

TIMES = np.linspace(0.5, 6, 12)


def run(dynamics, params, landed_kt):
    """Solve from time 0 in a habitat of 1, with one landing at time 3."""
    assert isinstance(dynamics, Dynamics)
    system, kinds = dynamics.system, dynamics.system.impulse_kinds[:1] or None
    habitat = [([0.0], [1.0])] * system.forcings
    plan = dde.schedule(system, 0.0, TIMES, 0.02, habitat, [3.0], 0, kinds)
    posed = dynamics.posed(dynamics.inputs(params), plan, np.array([landed_kt]), 0.0)
    return np.asarray(dde.solve(system, *posed))


def test_ours_and_a_users_logistic_model_both_follow_the_closed_form():
    users = ddecrab.DelayModel(
        lambda u, past, forcing, p: p.r * u.b * (1 - u.b),
        states="b",
        parameters={"r": 0.7},
        surveys={"biomass": "b"},
    )
    params = {name: np.array(x) for name, x in {"K": 10, "r": 0.7, "b1": 0.2, "u0": 0.2}.items()}

    def grown(b, years):
        return 1 / (1 + (1 / b - 1) * np.exp(-0.7 * years))

    exact = np.where(TIMES < 3, grown(0.2, TIMES), grown(grown(0.2, 3) - 0.3, TIMES - 3))
    own = outline.dynamics(users.outline, users.equations, outline.Formulas(), np.arange(6))
    for dynamics in (logistic.dynamics(logistic.LogisticDelaySettings()), own):
        np.testing.assert_allclose(run(dynamics, params, 3.0)[:, 0], exact, 1e-7)


def test_six_stages_that_only_die_decay_exponentially():
    sizes = {"K": 6, "omega": 6, "u0": 6, "psi": 6, "v": 4, "b": 2}
    params = {name: np.full(n, float(name in ("K", "omega", "u0"))) for name, n in sizes.items()}

    states = run(six_stage.dynamics(six_stage.SixStageSettings()), params, 0.0)

    np.testing.assert_allclose(states, np.exp(-TIMES)[:, None] * np.ones(6), 1e-6)


def test_a_one_stage_ecosystem_refills_the_hole_that_a_landing_leaves():
    settings = EcosystemSettings(stages=[{"name": "M1", "recruits": 1, "fished": True}])
    params = {
        name: np.array([x]) for name, x in {"K": 10.0, "omega": 0.4, "psi": 0, "u0": 1}.items()
    }

    states = run(ecosystem.dynamics(settings, [""], np.arange(6)), params, 2.0)

    np.testing.assert_allclose(
        1 - states[:, 0], (TIMES >= 3) * 0.2 * np.exp(1.2 - 0.4 * TIMES), 0, 1e-7
    )


def test_a_plan_can_give_each_fishery_its_own_catch():
    model = build_model(
        "ecosystem", ddecrab.load_stock("example-ecosystem"), config={"movement": []}
    )
    params, ready = model.starts(np.random.default_rng(0))[-1], model.ready_to_project(2)
    plan = Harvest(np.full(2, 0.2), np.zeros(2, bool), 1.0, np.ones(2))
    project = jax.jit(lambda model, harvest: model.project(params, harvest, None))

    split = project(ready, plan._replace(shares=np.array([[1.0, 0], [1.0, 0]])))
    closed = project(ready, plan._replace(level=np.zeros(2), shares=np.ones((2, 2))))

    np.testing.assert_allclose(split.landed_kt, [[0.2, 0], [0.2, 0]])
    np.testing.assert_allclose(split.fishable_kt[:, 1], closed.fishable_kt[:, 1], 1e-12)
    assert closed.fishable_kt[1, 0] - split.fishable_kt[1, 0] > 0.1 and not split.unmet.any()


@pytest.mark.parametrize(("areas", "stages", "years"), [(12, 30, 240), (5, 30, 20), (6, 2, 240)])
def test_too_large_an_ecosystem_is_refused_before_anything_is_built(areas, stages, years, tmp_path):
    rows = pd.MultiIndex.from_product(
        [[f"bay{n}" for n in range(areas)], 1780 + np.arange(years)], names=["area", "year"]
    ).to_frame(index=False)
    rows.assign(catch_kt=1.0, biomass_kt=9.0 + rows.index % 7).to_csv(
        tmp_path / "s.csv", index=False
    )
    config = {
        "stages": [{"name": f"s{n}", "recruits": 0.03, "fished": True} for n in range(stages)]
    }

    with pytest.raises(ddecrab.InputError, match=rf"{areas} areas, .* at most 120 and 2,500"):
        ddecrab.fit(tmp_path / "s.csv", model="ecosystem", config=config)


@pytest.mark.parametrize("model", ["ecosystem", "six-stage"])
def test_a_k_in_kt_is_named_where_k_counts_crab(example, model):
    config = {"priors": {"K": {"dist": "lognormal", "median": 5, "sd": 0.5}}}
    with pytest.raises(ddecrab.InputError, match=r"K counts crab.* set capacity_kt = 5\."):
        ddecrab.fit(example, model=model, config=config)
