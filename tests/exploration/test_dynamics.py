"""Equilibria, roots, branches and yields, against closed forms and published values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import ddecrab
from ddecrab import InputError, dde
from ddecrab.dde.roots import rightmost, unstable_count
from ddecrab.models.delay.six_stage import equations

LAG = {"dist": "uniform", "lower": 0.1, "upper": 12}


def own(rates, states="u", fished=(), **parameters):
    return ddecrab.DelayModel(rates, states=states, parameters=parameters, fished=fished)


def explored(model, values=None, **options):
    config = {"parameters": values or {}} | options.pop("settings", {})
    return ddecrab.dynamics(model=model, config=config, progress=False, **options)


def points(result):
    return result.reference_points.pivot(index="point", columns="quantity", values="estimate")


HUTCHINSON = own(lambda u, past, f, p: u.u * (1 - past(p.tau).u), tau=LAG)
MACKEY_GLASS = own(
    lambda u, past, f, p: 0.2 * past(p.tau).u / (1 + past(p.tau).u ** 10) - 0.1 * u.u, tau=LAG
)


def neurons(x, past, forcing, p):
    return [
        -0.5 * x.u - dde.tanh(past(1.5).u) + dde.tanh(past(0.2).v),
        -0.5 * x.v - dde.tanh(past(1.5).v) + p.a * dde.tanh(past(0.2).u),
    ]


NEURONS = own(neurons, ["u", "v"], a=0.5, u0=[0.1, -0.1])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(a=st.floats(-30, 3), b=st.floats(-30, 30), lag=st.floats(0.05, 8))
def test_the_rightmost_root_of_one_equation_is_lamberts(a, b, lag):
    b = b if abs(b) > 1e-3 else 1.0
    every = a + lambertw(b * lag * np.exp(-a * lag), np.arange(-200, 201)) / lag

    roots = rightmost(np.array([[[a]], [[b]]]), np.array([lag]))

    best = every[np.argmax(every.real)]
    assert roots[0] == pytest.approx(best.real + 1j * abs(best.imag), abs=1e-6)
    assert unstable_count(roots) == np.sum(every.real > 0)


def winding_count(slopes, lags):
    """Count the unstable roots by how often the determinant turns along the imaginary axis."""
    λ = 1j * np.linspace(0, 400, 80_000)[:, None]
    matrices = λ[..., None] * np.eye(2) - slopes[0] - np.tensordot(np.exp(-λ * lags), slopes[1:], 1)
    angles = np.unwrap(np.angle(np.linalg.det(matrices)))
    return round(1 - (angles[-1] - angles[0]) / np.pi)


def test_the_unstable_roots_of_two_states_and_two_lags_are_all_found():
    rng = np.random.default_rng(0)
    missed_once = [
        [[-3.1, -1.2], [-0.7, -4.3]],
        [[-3.375, 0], [0, -1.125]],
        [[-1.8, 0.6], [0, 1.2]],
    ]
    cases = [(np.array(missed_once), np.array([5.8, 0.5]))]
    for _ in range(30):
        slopes = rng.normal(0, 1.2, (3, 2, 2))
        slopes[0] -= 3 * np.eye(2)
        cases.append((slopes, rng.uniform(0.3, 6, 2)))

    counts = [(unstable_count(rightmost(*case)), winding_count(*case)) for case in cases]

    assert all(ours == theirs for ours, theirs in counts) and counts[0][0] > 0


def test_a_competitor_that_was_excluded_returns_under_fishing():
    """b can invade once F passes 1/6, and a then falls as 1.25 - 2.5 F."""
    model = own(
        lambda u, *_: [u.a * (1 - u.a - 0.5 * u.b), u.b * (1 - u.b - 1.2 * u.a)], ["a", "b"], "a"
    )

    assert explored(model).summary["f_msy"] == pytest.approx(0.25)


def test_lotka_and_volterras_equilibrium_is_neutral():
    model = own(lambda u, *_: [u.x * (1 - u.y), u.y * (u.x - 1)], ["x", "y"], u0=0.5)

    result = explored(model)

    assert result.equilibria["estimate"].tolist() == pytest.approx([1, 1])
    assert "neutral" in repr(result) and result.summary["period_years"] == pytest.approx(2 * np.pi)


def test_a_negative_start_lets_the_states_be_negative():
    result = explored(own(lambda u, *_: u.u - u.u**3, fished="u"), {"u0": -0.5})

    assert result.equilibria["estimate"].tolist() == pytest.approx([-1])


def test_a_hockey_sticks_yield_peaks_at_the_edge_of_collapse():
    model = own(lambda u, past, *_: dde.minimum(3 * past(3).u, 0.2) - 0.2 * u.u, fished="u")

    result = explored(model)

    assert points(result).loc["F_MSY", ["f", "yield_kt"]].tolist() == pytest.approx([2.8, 0.56 / 3])
    assert "point_at_edge" in [said.kind for said in result.warnings]


def test_cycles_do_not_depend_on_the_unit_of_a_state():
    model = own(lambda u, past, f, p: u.u * (1 - past(p.tau).u / p.c), tau=2.0, c=1.0)

    usual, tiny = (
        explored(model, {"c": c, "u0": c / 2}, vary="tau=1.8:2.2").cycles[["low", "high"]] / c
        for c in (1, 1e-9)
    )

    np.testing.assert_allclose(tiny, usual, rtol=1e-3)


def test_the_map_of_a_predator_and_its_prey_has_no_false_cell():
    def rates(u, past, forcing, p):
        eaten = u.x * u.y / (1 + u.x)
        return [u.x * (1 - u.x / p.cap) - eaten, 2 * eaten - p.m * u.y]

    grid = explored(
        own(rates, ["x", "y"], cap=2, m=1, u0=1), vary=["cap=0.5:6", "m=0.2:1.8"]
    ).stability_map

    beyond_hopf = grid["cap"] - 1 - 2 * grid["m"] / (2 - grid["m"])
    assert ((grid["real"] > 1e-9) == (beyond_hopf > 1e-9)).all() and grid["real"].notna().all()


def test_a_stock_that_had_died_out_lives_again_on_the_map():
    grid = explored(
        "logistic-dde", {"r": 0.5}, f=2, vary={"r": (0.1, 3), "f": (0, 2)}
    ).stability_map

    np.testing.assert_allclose(grid["biomass_kt"], (1 - grid["f"] / grid["r"]).clip(0), atol=1e-5)


def test_a_stiff_system_has_its_roots_or_is_refused():
    slopes = np.array([[[-1000.0, 1000], [0, 0]], [[0, 0], [-1, 0]]])
    (λ, *_) = rightmost(slopes, np.array([2.0]))

    assert abs(λ * (λ + 1000) + 1000 * np.exp(-2 * λ)) < 1e-7 and λ.real > 0.08
    with pytest.raises(InputError, match="too stiff"):
        rightmost(np.array([[[0.0]], [[-1e5]]]), np.array([2.0]))


def test_hutchinsons_roots_and_cycles(tmp_path):
    result = explored(HUTCHINSON, {"tau": 2}, vary="tau=0.5:8", out=tmp_path / "out")

    roots, hopf = (pd.read_csv(tmp_path / f"out/{x}.csv") for x in ("roots", "bifurcations"))
    exact = lambertw(-2, np.arange(len(roots))) / 2
    np.testing.assert_allclose(roots["real"] + 1j * roots["imaginary"], exact, atol=1e-9)
    np.testing.assert_allclose(hopf["value"], [np.pi / 2, 5 * np.pi / 2], rtol=1e-8)
    np.testing.assert_allclose(hopf["period_years"], 2 * np.pi, rtol=1e-8)
    assert hopf["changes_stability"].tolist() == [True, False] and result.summary["cycles"]
    # Wright's expansion about the Hopf point gives the size of small cycles.
    first = result.cycles.iloc[0]
    amplitude = np.sqrt(40 * (first["value"] - np.pi / 2) / (3 * np.pi - 2))
    assert (first["high"] - first["low"]) / 2 == pytest.approx(amplitude, rel=0.06)
    names = {path.stem for path in (tmp_path / "out/figures").iterdir()}
    assert names == {"roots", "phase_plane", "bifurcation_tau"}


@pytest.mark.parametrize(
    ("model", "base", "name", "span", "value", "period"),
    [
        (HUTCHINSON, {}, "tau", "1:2", np.pi / 2, 2 * np.pi),
        (MACKEY_GLASS, {}, "tau", "1:6", 4.708196, 16.22311),
        (NEURONS, {}, "a", "0:2", 0.807123, 2 * np.pi / 0.781965),
        ("six-stage", {"v": 1.4596}, "v", "1:2.2", 1.948997, 3.368706),
    ],
    ids=["hutchinson", "mackey-glass", "neurons", "six-stage"],
)
def test_a_hopf_point_is_as_published_and_jitcdde_decays_and_grows_beside_it(
    model, base, name, span, value, period
):
    found = explored(model, base, vary={name: span}).bifurcations
    (hopf,) = found[found["changes_stability"]].itertuples()

    assert hopf.kind == "hopf" and hopf.value == pytest.approx(value, abs=1e-6)
    assert hopf.period_years == pytest.approx(period, rel=1e-6)
    for side in (0.99, 1.01):
        values = {name: side * value}
        start = explored(model, values).equilibria["estimate"].to_numpy()
        start = start + 1e-4 * (np.arange(len(start)) == min(1, len(start) - 1))
        x = six_stage_course(side * value, start) if model == "six-stage" else None
        if x is None:
            config = {"parameters": values | {"u0": start.tolist()}}
            run = ddecrab.simulate(model=model, config=config, years=400, progress=False)
            x = run.within_year.query("quantity == 'biomass_kt'")["estimate"].to_numpy()
        early, late = np.ptp(x.reshape(4, -1), axis=1)[[1, 3]]
        assert (late > early) == (side > 1)


def six_stage_course(v, start):
    """Its past is one number for all stages, so only the solver can start it near equilibrium."""
    system = equations.system(1.0, (8.0,), True)
    rates = {"a": 1, "b": 1, "v": v, "omega": 0.2214, "psi": 0.6487}
    rates = {name: np.full(system.shapes[name], x) for name, x in rates.items()}
    plan = dde.schedule(system, 0, np.linspace(0, 600, 6000), 1, [([0], [1])] * 6)
    return np.asarray(dde.solve(system, plan, rates, start, engine="jitcdde", tolerance=1e-11))[
        :, 1
    ]


def test_the_six_stage_models_equilibrium_roots_and_yields():
    result = explored("six-stage")

    published = [0.617214, 0.262932, 0.333540, 0.433576, 0.582892, 1.200247]
    np.testing.assert_allclose(result.equilibria["estimate"], published, atol=1e-6)
    roots = result.roots[["real", "imaginary"]][:2]
    np.testing.assert_allclose(roots, [[-0.067166, 0], [-0.077117, 0.734461]], atol=1e-6)
    yields = result.yields.set_index("f")["yield"][[0.2, 1, 5, 50]]
    np.testing.assert_allclose(yields, [0.102025, 0.274260, 0.364206, 0.382046], atol=1e-6)
    assert np.isnan(result.summary["f_msy"]) and "has no peak" in repr(result)
    # M1's recruits R do not depend on it, so F = R/u - ω - ψu.
    ω, ψ, u = 0.2214, 0.6487, published[0]
    leaving = (ω + ψ * u) / 0.4 - ω - ψ * 0.4 * u
    assert points(result)["f"]["F40%"] == pytest.approx(leaving, rel=1e-5)


def test_the_logistic_models_reference_points_and_their_conversion():
    result = explored("logistic-dde", {"K": 100, "r": 0.6}, season="0.3:0.301", share=0.35)

    table = points(result).loc[["F_MSY", "F0.1", "F35%"]]
    np.testing.assert_allclose(table["f"], 0.6 * np.array([0.5, 0.45, 0.65]), rtol=1e-8)
    assert table["yield_kt"]["F_MSY"] == pytest.approx(15)
    # One pulse leaves b = (e^(r - F) - 1) / (e^r - 1), which grows until the census at 0.75.
    after = np.expm1(0.3) / np.expm1(0.6)
    census = 1 / (1 + (1 / after - 1) * np.exp(-0.6 * 0.45))
    share = after * np.expm1(0.3) / census
    assert table["harvest_rate"]["F_MSY"] == pytest.approx(share, rel=2e-3)
    assert table["advice_f"]["F_MSY"] == pytest.approx(np.log1p(share), rel=2e-3)


def test_a_lag_among_the_settings_can_be_varied_and_mapped_against_f():
    result = explored("logistic-dde", {"r": 1}, vary={"lag_years": (0, 4), "f": (0, 1.2)})

    assert result.bifurcations["value"].tolist() == pytest.approx([np.pi / 2])
    assert "dies out at f = 1." in repr(result)
    grid = result.stability_map.query("f < 0.99")
    assert ((grid["real"] > 0) == (grid["lag_years"] * (1 - grid["f"]) > np.pi / 2)).all()


def test_both_folds_of_the_budworm_are_found():
    model = own(
        lambda u, _, f, p: p.r * u.u * (1 - u.u / 10) - u.u**2 / (1 + u.u**2), fished="u", r=0.5
    )

    result = explored(model, vary="r=0.1:0.8")

    x = np.sort(np.roots([2, -10, 0, 10]))[1:]  # where 2x³ / (x² - 1) = 10
    np.testing.assert_allclose(result.bifurcations["value"], np.sort(2 * x**3 / (1 + x**2) ** 2))
    assert set(result.bifurcations["kind"]) == {"fold"}
    assert "other_attractor" in [said.kind for said in result.warnings]


def test_a_fold_at_zero_is_followed_into_negative_states():
    model = own(lambda u, _, f, p: p.mu - u.u**2, fished="u", mu=1.0)

    result = explored(model, vary="mu=-1:2")

    assert result.bifurcations["value"].tolist() == pytest.approx([0], abs=1e-9)
    assert result.branches["estimate"].min() == pytest.approx(-np.sqrt(2))


def test_enrichment_by_a_covariate_starts_cycles_without_any_lag():
    def rosenzweig(u, past, forcing, p):
        eaten = u.prey * u.predator / (1 + u.prey)
        return [u.prey * (1 - u.prey / forcing.food) - eaten, eaten - 0.5 * u.predator, eaten]

    states = ["prey", "predator", "eaten"]
    model = ddecrab.DelayModel(rosenzweig, states=states, forcing={"food": ([0], [2.0])})

    result = explored(model, vary="food=0.5:5")

    assert result.equilibria["estimate"].tolist() == pytest.approx([1, 1])
    assert result.bifurcations["value"].tolist() == pytest.approx([3])
    assert result.bifurcations["period_years"][0] == pytest.approx(2 * np.pi * np.sqrt(6))


def test_the_ecosystem_model_rests_at_its_own_equilibrium_until_it_is_warmed():
    effect = {"covariate": "temperature", "on": "mortality"}
    result = explored(
        "ecosystem", {"beta": 0.5}, settings={"effects": [effect]}, vary="temperature=0:4"
    )

    assert result.equilibria["estimate"][0] == pytest.approx(1)
    errors = dict.fromkeys(("sigma_r", "sigma_m", "sigma_e"), 0)
    config = {"effects": [effect], "parameters": {"beta": 0.5} | errors}
    run = ddecrab.simulate(
        model="ecosystem",
        config=config,
        years=300,
        covariates={"temperature": 0.3},
        f=0.2,
        progress=False,
    )
    warmed = explored(
        "ecosystem",
        {"beta": 0.5},
        settings={"effects": [effect]},
        f=0.2,
        covariates="temperature=+0.3",
    )
    last = run.series.query("quantity == 'biomass_kt'")["estimate"].iloc[-1]
    assert last == pytest.approx(warmed.equilibria["estimate"][0], rel=1e-4)
    assert "dies out at temperature" in repr(result)


@pytest.mark.parametrize(
    ("model", "values", "options", "said"),
    [
        (own(lambda u, _, f, p: 1 + u.u**2), {}, {}, "no equilibrium"),
        (own(lambda u, _, f, p: 1 + u.u, fished="u"), {}, {}, "no equilibrium without a negative"),
        (own(lambda u, _, f, p: 2 - u.u - dde.maximum(u.u, 1)), {}, {}, "u has a kink"),
        (
            own(lambda u, _, f, p: [u.b - p.k * u.a, p.k * u.a - u.b], ["a", "b"], k=2),
            {},
            {"vary": "k=1:3"},
            "never changes",
        ),
        (HUTCHINSON, {"tau": 13}, {}, "lag tau is 13, outside its bounds of 0.1 to 12"),
        (HUTCHINSON, {}, {"vary": "tua=1:2"}, "Did you mean 'tau'"),
        (HUTCHINSON, {}, {"vary": "tau"}, "Give the range"),
        (HUTCHINSON, {}, {"f": 0.1}, "has no fishery"),
        ("logistic", {}, {}, "for the delay models"),
        ("ebs-two-sex", {}, {}, "takes its biology from a stock"),
        (None, {}, {}, "Name a model"),
    ],
)
def test_what_cannot_be_analysed_is_named(model, values, options, said):
    with pytest.raises(InputError, match=said):
        explored(model, values, **options)
