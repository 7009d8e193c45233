"""Models of several species against closed forms, SciPy's solver, and models of one."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ddecrab
from ddecrab import DelayModel, InputError, dde
from ddecrab.advice.ledger import ledger
from ddecrab.models.catalogue import build_model
from ddecrab.models.delay.own.model import OwnDelay
from ddecrab.models.delay.web import mean_over_cycles
from ddecrab.models.harvest import Harvest
from ddecrab.models.observation.index import floored
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space
from ddecrab.runtime.compiling import compiled

YEARS = np.arange(2000, 2012)
LANDED_KT = {"crab": 4 + YEARS % 3, "cod": 30.0 - 2 * (YEARS % 4)}
RATE = {"dist": "lognormal", "median": 0.5, "sd": 0.3}
WARMTH = np.sin(YEARS)


@cache
def stock():
    landings = [
        pd.DataFrame({"species": k, "year": YEARS, "catch_kt": x}) for k, x in LANDED_KT.items()
    ]
    indices = [
        pd.DataFrame({"species": k, "year": YEARS, "survey_kt": size * np.exp(0.1 * np.cos(YEARS))})
        for k, size in (("crab", 50), ("cod", 200))
    ]
    covariates = pd.DataFrame({"year": YEARS, "warmth": WARMTH})
    return ddecrab.IndexStock.from_frames(
        pd.concat(landings), pd.concat(indices), covariates=covariates
    )


def rates(crab, cod, attack, gain):
    return [
        0.6 * crab * (1 - crab) - attack * crab * cod,
        0.5 * cod * (1 - cod) + gain * crab * cod,
    ]


def estimates(result):
    return result.series.pivot(index="time", columns="quantity", values="estimate")


def simulated(**values):
    model = DelayModel(
        lambda u, past, forcing, p: rates(*u, p.attack, p.gain),
        species=["crab", "cod"],
        fisheries={"pots": "crab", "trawl": {"takes": "cod", "bycatch": {"crab": "share"}}},
        parameters={"attack": RATE, "gain": RATE, "share": RATE},
    )
    config = {"parameters": {"K": [100, 300], "u0": [0.8, 0.9], **values}}
    return estimates(ddecrab.simulate(stock(), model=model, config=config, engine="native"))


def by_scipy(shares=None, is_open=(1, 1)):
    """Return the stocks at the census, and the share that each landing took. Pots come first."""
    u, time, read, taken = np.array([0.8, 0.9]), 0.0, [], []

    def on_to(end):
        run = solve_ivp(lambda _, x: rates(*x, 0.3, 0.1), (time, end), u, rtol=1e-10, atol=1e-12)
        return run.y[:, -1], end

    for year in range(len(YEARS)):
        u, time = on_to(year + 0.5)
        own = [LANDED_KT["crab"][year] / 100 / u[0], LANDED_KT["cod"][year] / 300 / u[1]]
        pots, trawl = own if shares is None else shares[year] * is_open
        u = u * [(1 - pots) * (1 - trawl) ** 0.4, 1 - trawl]
        u, time = on_to(year + 0.75)
        read.append(u)
        taken.append(own)
    return np.array(read), np.array(taken)


def test_each_footprint_closes_one_fishery_while_the_other_keeps_its_effort():
    series, (fished, shares) = simulated(attack=0.3, gain=0.1, share=0.4), by_scipy()
    np.testing.assert_allclose(
        series[["biomass_crab_kt", "biomass_cod_kt"]], fished * [100, 300], 1e-6
    )
    for by, is_open in {"_by_pots": (0, 1), "_by_trawl": (1, 0), "": (0, 0)}.items():
        ours = series[[f"footprint_crab{by}", f"footprint_cod{by}"]]
        np.testing.assert_allclose(ours, 1 - fished / by_scipy(shares, is_open)[0], atol=1e-6)
    ours = series[["fishing_mortality_crab_by_pots", "fishing_mortality_cod_by_trawl"]]
    np.testing.assert_allclose(ours, -np.log(1 - shares), 1e-6)
    np.testing.assert_array_equal(series["biomass_kt"], series["biomass_crab_kt"])


def test_a_fishery_on_the_predator_helps_its_prey_and_without_interactions_does_nothing():
    assert (simulated(attack=0.3, gain=0.1, share=0)["footprint_crab_by_trawl"] < 0).all()
    apart = simulated(attack=0, gain=0, share=0)
    np.testing.assert_allclose(
        apart[["footprint_crab_by_trawl", "footprint_cod_by_pots"]], 0, atol=1e-12
    )
    np.testing.assert_allclose(apart["footprint_cod_by_trawl"], apart["footprint_cod"], atol=1e-6)


def test_without_interactions_a_joint_fit_equals_the_separate_fits():
    joint = DelayModel(
        lambda u, past, forcing, p: [r * x * (1 - x) for r, x in zip(p.r, u, strict=True)],
        species=["crab", "cod"],
        fisheries=["crab", "cod"],
        parameters={"r[crab]": RATE, "r[cod]": RATE},
    )
    alone = DelayModel(
        lambda u, past, forcing, p: p.r * u.b * (1 - u.b), states="b", parameters={"r": RATE}
    )
    both = ddecrab.fit(stock(), model=joint, method="mle", progress=False)
    ours, objective = both.parameters.set_index("parameter"), 0
    for name in LANDED_KT:
        own = ddecrab.fit(stock(), species=name, model=alone, method="mle", progress=False)
        theirs, objective = (
            own.parameters.set_index("parameter"),
            objective + own.summary["objective"],
        )
        for key, element in {
            "K": "K",
            "r": "r",
            "q": "q",
            "sigma_o": "sigma_o",
            "u0[b]": "u0",
        }.items():
            found = ours.loc[f"{element}[{name}]", ["estimate", "sd"]]
            np.testing.assert_allclose(found, theirs.loc[key, ["estimate", "sd"]], 2e-3)
        np.testing.assert_allclose(
            estimates(both)[f"footprint_{name}"], estimates(own)["footprint"], 1e-3
        )
    assert both.converged and both.summary["objective"] == pytest.approx(objective, abs=1e-5)
    across = both.footprints.query("fishery != species and fishery != 'all fishing'")
    np.testing.assert_allclose(across[["estimate", "q025", "q975"]], 0, atol=1e-9)


@pytest.mark.parametrize("engine", [None, "native"])
def test_lotka_and_volterra_over_whole_cycles_follow_volterras_principle(engine):
    """The means are (γ + F of lynx) / δ and (α - F of hare) / β, whatever the size of the cycle."""
    α, β, γ, δ, of_hare, of_lynx = 0.55, 0.028, 0.8, 0.024, 0.2, 0.15
    model = DelayModel(
        lambda u, *_: [(α - β * u.lynx) * u.hare, (δ * u.hare - γ) * u.lynx],
        species=["hare", "lynx"],
        fisheries={"snare": "hare", "trap": "lynx"},
        parameters={"K": 1.0, "u0": [34.0, 6.0]},
    )
    options = {
        "f": of_hare,
        "fisheries": [f"trap:f={of_lynx}"],
        "engine": engine,
        "progress": False,
    }
    run = ddecrab.simulate(model=model, years=70, **options)
    found = run.footprints.query("period == 'whole cycles'")["estimate"].to_numpy()
    expected = [0, -of_lynx / γ, -of_lynx / γ, of_hare / α, 0, of_hare / α]
    np.testing.assert_allclose(found, expected, atol=2e-5)
    assert np.ptp(estimates(run)["footprint_lynx"]) > 1  # which is why a year's will not do


def test_a_run_without_whole_cycles_has_the_mean_of_all_its_years():
    spans, times = np.full(400, 0.05), 0.025 + 0.05 * np.arange(400)
    assert mean_over_cycles(np.exp(-times), spans) == pytest.approx(np.exp(-times).mean())
    assert mean_over_cycles(3 + np.sin(1.1 * times), spans) == pytest.approx(3, abs=1e-4)


@compiled()
def _everything(model, params):
    return flat(model.series(params, 1.0)), model.predict(params).expected, model.reported(params)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_an_estimated_f_and_what_is_constant_through_a_year_have_their_closed_forms(engine):
    """Cod grows at ε + β x - F, and so by the exponential of that in each year. Crab has a smooth
    error, whose integral is the trapezoid rule's."""
    definition = DelayModel(
        lambda u, past, x, p: [x.smooth * u.crab, (x.step + p.beta * x.warmth) * u.cod],
        species=["crab", "cod"],
        fisheries={
            "pots": {"takes": "crab", "catch_sd": 0.1},
            "trawl": {"takes": "cod", "catch_sd": 0.1},
        },
        errors={"smooth": {"sd": 0.1}, "step": {"sd": lambda p: 2 * p.beta, "constant": True}},
        covariates={"warmth": {"constant": True}},
        parameters={
            "beta": 0.1,
            "K[crab]": 100,
            "K[cod]": lambda p: 3000 * p.beta,
            "u0": 1.0,
            "q": 1.0,
        },
        surveys={"crab": "crab", "cod": lambda u, p, forcing: u.cod * dde.exp(forcing.smooth)},
        settings={"census": 1.0},
    )
    model, rng = build_model(definition, stock(), engine=engine), np.random.default_rng(0)
    space, count = Space.of(model.parameters), len(YEARS)
    z, F = rng.normal(size=(2, count)), rng.uniform(0.05, 0.3, (2, count))
    params = space.unflatten(space.start) | {
        "smooth_score": z[0],
        "step_score": z[1],
        "log_f": np.log(F).ravel(),
    }
    series, expected, reported = jax.device_get(_everything(model, params))

    growth = 0.2 * z[1] + 0.1 * WARMTH - F[1]
    cod_kt = 300 * np.exp(np.cumsum(np.append(0, growth)))
    np.testing.assert_allclose(series["biomass_cod_kt"], cod_kt[1:], 1e-6)
    np.testing.assert_allclose(expected[-count:], F[1] * np.diff(cod_kt) / growth, 1e-6)
    at_survey = cod_kt[:-1] * np.exp(0.25 * growth + 0.1 * z[0])
    np.testing.assert_allclose(expected[count : 2 * count], 300 * floored(at_survey / 300), 1e-5)
    ε = np.pad(0.1 * z[0], 1, "edge")
    by_year = (ε[:-2] + 6 * ε[1:-1] + ε[2:]) / 8 - F[0]
    np.testing.assert_allclose(series["biomass_crab_kt"], 100 * np.exp(np.cumsum(by_year)), 1e-6)
    without_equations = OwnDelay(stock(), model.settings, "jax")  # as a stored fit opens
    assert Space.of(without_equations.parameters).names == space.names
    assert reported["K"].tolist() == [100, 300] and reported["step_sd"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"species": None, "states": ["a", "b"], "fisheries": ["a"]}, "fisheries needs species"),
        ({"states": ["a", "b", "c"]}, "'c' must be among the states, and belong to just one"),
        ({"fisheries": {"net": ["a", "b"]}}, "its landings are of one species"),
        ({"fisheries": {"net": {"take": "a"}}}, "Did you mean 'takes'"),
        ({"fisheries": {"a": {"bycatch": {"b": "share"}}}}, "bycatch 'share' must be a parameter"),
        ({"fisheries": {"a": {"catch_sd": 0}}}, "catch_sd of a"),
        ({"fished": "a"}, "give fisheries in place of fished"),
        ({"surveys": {"biomass": "a"}}, "must start with its species"),
        ({"covariates": ["warmth"]}, "Nothing uses the covariate"),
        ({"parameters": {"K": lambda p: p.capacity}}, "cannot use p.capacity"),
    ],
)
def test_a_wrong_declaration_is_named(given, message):
    with pytest.raises(InputError, match=message):
        DelayModel(lambda u, *_: [-x for x in u], **{"species": ["a", "b"]} | given)


@pytest.mark.parametrize(("sees", "is_compared"), [("adults", True), (["young", "adults"], False)])
def test_only_a_survey_of_the_main_fisherys_own_stock_gives_it_a_second_opinion(sees, is_compared):
    definition = DelayModel(
        lambda u, *_: [-x for x in u],
        species={
            "crab": {"states": ["young", "adults"], "biomass": ["young", "adults"]},
            "cod": "cod",
        },
        fisheries={"pots": "adults", "trawl": "cod"},
        surveys={"crab": sees, "cod": "cod"},
    )
    model = build_model(definition, stock(), engine="jax")
    assert len(ledger(model.advised_stock, None)) == is_compared * len(YEARS)
    assert set(model.observations.query("fishable")["series"]) == {"crab:survey"}


def test_a_covariate_may_act_late_and_an_error_may_be_centred():
    definition = DelayModel(
        lambda u, past, x, p: [x.warmth * u.crab, x.luck * u.cod],
        species=["crab", "cod"],
        fisheries=["crab", "cod"],
        errors={"luck": {"sd": 1.0, "centred": True}},
        covariates={"warmth": {"lag_years": 2}},
    )
    model, z = build_model(definition, stock(), engine="jax"), np.linspace(0, 2, len(YEARS))
    space = Space.of(model.parameters)
    params = space.unflatten(space.start) | {"luck_score": z}
    at_five = np.tile([0.0, 5.0], (3, 1, 1))
    plan = Harvest(np.zeros(3), np.zeros(3, bool), 1.0, np.ones(3), covariates=at_five)
    luck, warmth = model.continued(params, plan, None).yearly_forcing.T
    np.testing.assert_allclose(warmth[2:], [*WARMTH, 5], atol=1e-9)
    np.testing.assert_allclose(luck[: len(z)], z - 0.95)  # a twentieth of its mean is kept


def test_a_capacity_by_formula_needs_a_centre_for_q():
    given = {"species": ["crab", "cod"], "fisheries": ["crab", "cod"]}
    parameters = {"size": RATE, "K[cod]": lambda p: 600 * p.size}
    vague, stated = (
        DelayModel(lambda u, *_: [-x for x in u], parameters=parameters | more, **given)
        for more in ({}, {"q[cod]": RATE})
    )
    with pytest.raises(InputError, match="cannot guess the q"):
        build_model(vague, stock(), engine="jax")
    assert build_model(stated, stock(), engine="jax").parameters["K"].free.tolist() == [True, False]


@pytest.mark.parametrize(("years_missing", "is_open"), [(2, True), (3, False)])
def test_a_fishery_that_stopped_long_ago_stays_closed(years_missing, is_open):
    whole = stock()
    kept = {
        name: rows[(rows["species"] == "crab") | (rows["year"] <= YEARS[-1] - years_missing)]
        for name, rows in whole.tables.items()
        if name in ("landings", "indices")
    }
    definition = DelayModel(
        lambda u, *_: [x * (1 - x) for x in u], species=["crab", "cod"], fisheries=["crab", "cod"]
    )
    model = build_model(definition, replace(whole, tables=whole.tables | kept), engine="jax")
    space = Space.of(model.parameters)
    assert (model.recent_f(space.unflatten(space.start)) > 0).tolist() == [True, is_open]
