"""What the preset `default` adds to `first`, against NumPy, closed forms and conservation."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
import scipy

import ddecrab
from ddecrab.advice.status import quantities, zones_of
from ddecrab.models import relatives
from ddecrab.models.delay.ecosystem import equations
from ddecrab.models.delay.ecosystem.outputs import CAUSES
from ddecrab.models.delay.timetable import Seasons
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space
from ddecrab.review.prior_scores import prior_quantiles

STAGES = ["M1", "M2", "M3", "M4", "M5", "F"]
COD = {"covariate": "cod", "on": "predation"}
_rates = jax.jit(lambda model, params: model.layout.inputs(params).rates)
_errors = jax.jit(lambda model, params: model.errors(params))
_reported = jax.jit(lambda model, params: model.reported(params))
_within_year = jax.jit(lambda model, params, fishing: flat(model.within_year(params, fishing)))


def swinging(params):
    rng = np.random.default_rng(1)
    return params | {z: rng.normal(size=params[z].shape) for z in ("z_r", "z_m", "z_e", "z_q")}


def lognormal(median, sd=0.1):
    return {"dist": "lognormal", "median": median, "sd": sd}


@partial(jax.jit, static_argnums=0)
def _evaluate(system, u, lagged, forcing, rates):
    return system.evaluate(u, lagged, forcing, system.flatten(rates))


def slopes(model, rates, u, moulted, spawned, forcing):
    """Return du/dt, given the states now, a moult ago and a generation ago."""
    system = model.layout.system
    lagged = np.stack([{0.6: moulted, 8.0: spawned}[lag] for lag in system.lags])
    return np.asarray(_evaluate(system, u, lagged, forcing, rates))


def test_the_right_hand_side_is_that_of_the_written_equations(north, build):
    rng = np.random.default_rng(0)
    v, χ, ω, ψ = (rng.uniform(0.2, 2, size) for size in (4, 1, 6, 6))
    α, h, η, P, recruitment, entry = 0.3, 0.4, 0.35, 1.7, 0.6, 2.5
    model, params = build(north, v=v, chi=χ, omega=ω, psi=ψ, alpha=α, h=h, eta=η)
    v, χ, eaten = np.r_[0, v, 0], np.r_[0, χ, 0, 0, 0, 0], np.array([0, 0, 1, 1, 1, 1])
    # In balance, each stage of males replaces the losses of the next.
    Z, k = v + ω + ψ + eaten * α / (1 + h), np.ones(6)
    for i in range(1, 5):
        k[i] = Z[i - 1] * k[i - 1] * (1 + χ[i]) / v[i]
    births = 2 * Z[4] * k[4]
    k[5] = births / 2 / Z[5]
    u, moulted, spawned = k * rng.uniform(0.2, 3, (3, 6))
    H, stress = rng.uniform(0.7, 1, 6), rng.uniform(0.5, 2, 6)

    deaths = ω * stress + ψ * np.sqrt(u / k) / H + eaten * α * P / (1 + h * u / k)
    odds = χ * np.sqrt(moulted / k) / np.array([1, entry, 1, 1, 1, 1])
    f = spawned[5] / k[5]
    recruits = births * recruitment * f / (η + (1 - η) * f)
    gains = np.r_[(v * moulted / (1 + odds))[1:5], recruits / 2, recruits / 2]

    forcing = np.r_[H, recruitment, stress, P, entry]
    found = slopes(model, _rates(model, params), u, moulted, spawned, forcing)
    np.testing.assert_allclose(found, gains - (deaths + v) * u, rtol=1e-9)


def test_each_error_reaches_its_own_rate(north, build):
    model, params = build(north, {"effects": [], "fished_error_share": 0.3}, omega=0.01)
    params = swinging(params)
    ε, δ, ζ = (_errors(model, params)[name].ravel() for name in ("epsilon", "delta", "zeta"))

    forcing = jax.jit(lambda: model.inputs(params).yearly_forcing)()

    np.testing.assert_allclose(np.log(forcing).T, [ε, 0.3 * δ, *[δ] * 5, ζ], atol=1e-12)


def test_without_errors_or_catch_every_stage_stays_where_it_starts(north, build):
    model, params = build(north, {"effects": []}, u0=1.0)

    N = _within_year(model, params, 0.0)

    k = _rates(model, params)["k"][0]
    for stage, level in zip(STAGES, params["K"] * k, strict=True):
        np.testing.assert_allclose(N[f"numbers_{stage}"], level, rtol=1e-9)


def test_the_males_change_by_their_recruits_less_their_deaths(north, build):
    # With η = 0, recruits do not depend on the spawners.
    model, params = build(north, {"effects": []}, eta=1e-12)
    params = swinging(params)
    deaths = jax.jit(lambda: flat(model.attribution(params)))()
    N, rates, t = _within_year(model, params, 1.0), _rates(model, params), model.about.fortnights
    ε, ζ = (_errors(model, params)[name].ravel() for name in ("epsilon", "zeta"))

    def summed(rate):
        return scipy.integrate.cumulative_trapezoid(rate, t, initial=0)

    def died(*stages):
        return sum(deaths[f"deaths_{cause}_{stage}"] for cause in CAUSES for stage in stages)

    recruited = summed(np.interp(t, model.years + 0.5, np.exp(ε))) * rates["births"] * params["K"]
    # Those that die in a moult count as they leave. The rest are on their way for 0.6 years.
    on_the_way = 0
    for i, stage in enumerate(STAGES[1:5], start=1):
        n = N[f"numbers_{stage}"]
        entry = np.interp(t + 0.6, model.years + 0.5, np.exp(ζ)) if stage == "M2" else 1
        odds = rates["chi"][0, i] * np.sqrt(n / (params["K"] * rates["k"][0, i])) / entry
        survivors = summed(rates["v"][0, i] * n / (1 + odds))
        on_the_way += survivors - np.interp(t - 0.6, t, survivors)
        if stage == "M2":
            entered = np.diff(np.interp(t[25::26] - 0.6, t, survivors))
    males = on_the_way + sum(N[f"numbers_{stage}"] for stage in STAGES[:5])

    lost = np.diff((recruited / 2 - males)[25::26])
    np.testing.assert_allclose(lost, died(*STAGES[:5])[1:], rtol=2e-3)
    np.testing.assert_allclose(entered - np.diff(N["numbers_M1"][25::26]), died("M1")[1:], 2e-3)


def test_the_deaths_in_a_moult_are_those_that_never_arrive(north, build):
    stages = [
        {"name": "M2", "recruits": 1, "moults_to": {"M1": 0.8}},
        {"name": "M1", "fished": True},
    ]
    # Nothing else kills the young, and their chance in the moult changes much from year to year.
    rates = {"omega": np.array([0, 0.3]), "psi": 0.0, "sigma_e": 1.0, "rho_e": 0.0}
    model, params = build(north, {"stages": stages, "effects": []}, **rates)
    params["z_e"] = swinging(params)["z_e"]
    deaths = jax.jit(lambda: flat(model.attribution(params)))()
    N, t = _within_year(model, params, 1.0), model.about.fortnights
    ζ = _errors(model, params)["zeta"].ravel()

    odds = params["chi"] / np.interp(t + 0.6, model.years + 0.5, np.exp(ζ))
    dying = params["v"] * N["numbers_M2"] * (1 - 0.8 / (1 + odds))

    expected = np.diff(scipy.integrate.cumulative_trapezoid(dying, t, initial=0)[25::26])
    np.testing.assert_allclose(deaths["deaths_other_M2"][1:], expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "given", "effects"),
    [("north", 0.31, []), ("north", lognormal(0.31), [COD]), ("linked", 0.31, [COD])],
)
def test_the_fished_crab_die_at_the_rate_that_is_given(request, build, name, given, effects):
    config = {"natural_mortality": given, "effects": effects, "movement": []}
    model, params = build(request.getfixturevalue(name), config, alpha=0.15, h=0.5)
    rates, ones = _rates(model, params), np.ones(model.layout.system.forcings)
    k, free = np.ravel(rates["k"]), dict(zip(*_elements(model), strict=True))

    # With no crab on their way, the fished stage only loses its dead.
    lost = -slopes(model, rates, k, 0 * k, k, ones)

    np.testing.assert_allclose(lost[::6], 0.31, rtol=1e-9)
    np.testing.assert_allclose(slopes(model, rates, k, k, k, ones), 0, atol=1e-9 * k.max())
    shown = _reported(model, params)
    predation = 0.1 * len(effects)
    np.testing.assert_allclose(shown["omega"][::6] + shown["psi"][::6] + predation, 0.31)
    np.testing.assert_array_equal(shown["omega"][1:6], params["omega"][1:6])
    assert shown["natural_mortality"] == pytest.approx(0.31)
    assert free["natural_mortality"] == isinstance(given, dict)
    assert not any(free[x] for x in free if x.startswith(("omega", "psi")) and "M1" in x)
    assert "No natural_mortality was given" not in " ".join(model.about.warnings)


def test_a_fished_stage_that_moults_dies_at_the_given_rate_too(north, build):
    stages = [
        {"name": "M2", "recruits": 1, "fished": True, "moults_to": {"M1": 1}},
        {"name": "M1", "fished": True},
    ]
    model, params = build(north, {"stages": stages, "effects": [], "natural_mortality": 0.31})

    rates = _rates(model, params)

    # In balance, the recruits replace the dead of both stages, which together are K.
    assert rates["births"][0] == pytest.approx(0.31)


def _elements(model):
    space = Space.of(model.parameters)
    return space.names, space.free


@pytest.mark.parametrize(
    ("name", "table", "key"),
    [
        ("north", "priors", "omega[M1]"),
        ("north", "parameters", "psi[M1]"),
        ("linked", "priors", "omega[south:M1]"),
    ],
)
def test_a_rate_that_the_given_mortality_decides_is_refused(request, build, name, table, key):
    with pytest.raises(ddecrab.InputError, match="natural_mortality decides"):
        build(request.getfixturevalue(name), {"natural_mortality": 0.3, table: {key: 0.2}})


def test_a_users_priors_replace_the_presets(north, build):
    medians = {"omega": 0.33, "psi": 0.07, "K": 2e7, "q": 0.8, "sigma_m": 0.15}
    priors = {name: lognormal(median) for name, median in medians.items()}

    model, params = build(north, {"priors": priors, "mortality_errors": "by stage"})

    quantiles = prior_quantiles(model)
    for name, median in medians.items():
        np.testing.assert_allclose(quantiles[name][1], median, rtol=1e-3, err_msg=name)
        np.testing.assert_allclose(quantiles[name][2], median * np.exp(0.196), rtol=1e-3)
    assert list(model.parameters["sigma_m"].index) == STAGES
    assert _errors(model, params)["delta"].shape == (1, 6, len(model.years))


def test_a_prior_without_a_centre_has_the_one_that_it_had_in_the_first_form(north, build):
    centres = {"omega": 0.3, "psi": 0.1, "sigma_r": 0.5, "sigma_m": 0.2}
    priors = {name: {"dist": "lognormal", "sd": 0.5} for name in centres}

    model, _ = build(north, {"priors": priors}, preset="first")

    for name, centre in centres.items():
        np.testing.assert_allclose(model.parameters[name].start, centre, err_msg=name)


@pytest.mark.parametrize(
    ("setting", "gone"),
    [("lasting_errors", "sigma_e"), ("survey_drift", "sigma_q"), ("crowded_moults", "chi")],
)
def test_each_addition_can_be_switched_off(north, build, setting, gone):
    model, params = build(north, {setting: False})

    assert gone not in params and gone not in model.priors


@pytest.mark.parametrize("times", [1, 0.1, 0])
def test_the_guess_of_k_follows_the_survey_and_not_the_catch(north, build, times):
    landings = north.tables["landings"]
    landings = landings.assign(numbers=times * landings["numbers"])
    stock = replace(north, tables={**north.tables, "landings": landings}, facts={})
    surveyed = north.tables["indices"].query("series == 'M1'")["value"].mean()

    assert build(stock)[0].parameters["K"].start == pytest.approx(2 * surveyed)
    assert build(stock, {"capacity_kt": 11})[0].parameters["K"].start == pytest.approx(2e7)
    if times == 1:
        from_catch = build(stock, preset="first")[0].parameters["K"].start
        assert from_catch == pytest.approx(8 * stock.catch_kt().max() / 0.55e-6)


def test_errors_are_centred_over_the_surveyed_years(north, build, with_table):
    stock = with_table(north, indices=north.tables["indices"].query("year <= 2018"))
    (model, params), (plain, _) = build(stock), build(stock, {"centred_errors": False})
    params = swinging(params)

    for name, x in _errors(model, params).items():
        x, uncentred = x.ravel(), _errors(plain, params)[name].ravel()
        assert abs(x[:19].mean()) < 0.1 * abs(uncentred[:19].mean()), name
        np.testing.assert_allclose(np.diff(x), np.diff(uncentred), atol=1e-12)


def test_centred_errors_have_the_density_and_jacobian_of_their_linear_map(linked, build):
    model, params = build(linked, {"mortality_errors": "by fishing"})
    params = swinging(params)
    params["sigma_m"], params["rho_m"] = np.array([0.2, 0.4, 0.6, 0.8]), np.array([0.3, 0.9])
    z = params["z_m"]

    @jax.jit
    def run(z):
        site = model.error_paths(params)["delta"].site
        x, log_jacobian = site.constrain(z)
        A = jax.jacfwd(lambda z: model.errors(params | {"z_m": z})["delta"].ravel())(z)
        return x, log_jacobian, site.log_density(x).sum(), site.unconstrain(x), A

    x, log_jacobian, log_density, again, A = map(np.asarray, run(z))

    np.testing.assert_allclose(x, A @ z, atol=1e-12)
    np.testing.assert_allclose(again, z, atol=1e-10)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(A)[1])
    assert log_density == pytest.approx(scipy.stats.multivariate_normal(cov=A @ A.T).logpdf(x))


def test_catchability_drifts_on_from_the_last_survey_of_each_index(linked, build, with_table):
    rows = linked.tables["indices"].query("series != 'M3' or year <= 2018")
    model, params = build(with_table(linked, indices=rows), rho_q=0.6)
    model, drifting = model.ready_to_project(3), params | {"z_q": swinging(params)["z_q"]}
    plan = Harvest(np.zeros(3), np.zeros(3, bool), 1.0, np.ones(3))
    future = jax.jit(lambda params: model.future_surveys(params, plan, None)[0])

    ratio = np.log(future(drifting) / future(params))

    # With no new noise the last error fades, towards what the centring took away.
    error = next(x for x in model.yearly_errors if x.name == "kappa")
    κ, uncentred = (
        np.asarray(x.path(drifting))[:, 0] for x in (error, error._replace(centring=None))
    )
    later = κ[:, -1] + uncentred[:, -1] * (0.6 ** np.arange(1, 4)[:, None] - 1)
    area = model.observations["area"].to_numpy()[model.data.future.last_rows]
    np.testing.assert_allclose(ratio, later[:, area], atol=1e-5)  # an index has a soft floor


def test_the_ceiling_leaves_slow_rates_alone_and_is_never_passed():
    ω, stress = 0.5, np.geomspace(1e-3, 1e6, 2000)

    rate = ω * np.asarray(equations.under_ceiling(ω, stress))

    np.testing.assert_array_equal(rate[ω * stress <= 2], ω * stress[ω * stress <= 2])
    assert rate.max() == pytest.approx(equations.FASTEST_PER_YEAR)
    assert rate.max() <= equations.FASTEST_PER_YEAR + 1e-9
    assert (np.diff(rate) > -1e-9).all() and (rate <= ω * stress).all()
    assert jax.grad(equations.under_ceiling)(0.0, 3.0) == 0


def test_a_season_falls_short_by_the_share_that_it_fails_to_leave():
    seasons = Seasons(np.array([[1, 2], [3, 0]]), np.array([[10.0, 4.0], [8.0, 0.0]]))
    fishable = np.array([[99.0, 0], [2, 99], [99, 3], [0, 99]])

    np.testing.assert_allclose(seasons.shortfall(fishable, 0.5), [[0.6, 0], [1, 0]])
    assert np.isfinite(jax.grad(lambda x: seasons.shortfall(x, 0.5).sum())(fishable)).all()


def test_each_season_is_read_at_its_last_landing(linked, build):
    model, _ = build(linked)
    seasons, by_year = model.data.seasons, linked.tables["landings"].groupby(["year", "area"])

    ends = model.data.fitting.times[seasons.output]

    last, is_fished = by_year["time"].max().unstack().to_numpy(), seasons.landed > 0
    np.testing.assert_allclose(ends[is_fished], last[is_fished], rtol=0, atol=1e-6)
    np.testing.assert_allclose(seasons.landed, by_year["numbers"].sum().unstack())


@pytest.mark.parametrize(("years", "peel"), [(5, 0), (5, 2), (100, 0)])
def test_the_zones_rest_on_the_last_years_and_say_so(north, build, years, peel):
    model, params = build(north, {"zone_years": years, "effects": []})
    model, params = relatives.peeled(model, peel) if peel else model, swinging(params)

    scale_kt, unfished_kt = _zone_scale(model, params)

    last = north.last_year - peel
    counted = (north.years > last - years) & (north.years <= last)
    assert scale_kt == pytest.approx(unfished_kt[counted].mean())
    period = f" of {last - 4}–{last}" if years == 5 else ""
    assert zones_of(model).spoken == f"mean unfished biomass{period}"
    assert quantities(model)["mean_unfished_kt"].label.startswith(f"Mean unfished biomass{period},")


@jax.jit
def _zone_scale(model, params):
    unfished_kt = flat(model.series(params, 0.0))["biomass_kt"]
    return model.reference_points(params)["mean_unfished_kt"], unfished_kt


def mined(stock, times):
    """The surveys begin in 2010, and the landings of 2001 were so many times as large."""
    landings, indices = stock.tables["landings"], stock.tables["indices"].query("year >= 2010")
    numbers = landings["numbers"].mask(landings["year"] == 2001, times * landings["numbers"])
    tables = {**stock.tables, "landings": landings.assign(numbers=numbers), "indices": indices}
    return replace(stock, tables=tables, facts={})


def test_a_catch_long_before_the_surveys_may_dwarf_them_but_not_a_thousandfold(north, build):
    stock = mined(north, 200)
    surveyed = stock.tables["indices"].query("series == 'M1'")["value"].mean()
    assert stock.landed_numbers()[stock.tables["landings"]["year"] == 2001].sum() > 10 * surveyed

    assert build(stock)[0].parameters["K"].start == pytest.approx(2 * surveyed)
    with pytest.raises(ddecrab.InputError, match=r"from its survey.*probably in other units"):
        build(mined(north, 14_000))


@pytest.mark.slow
def test_the_surveys_set_the_scale_of_a_stock_that_was_mined_before_them(north):
    stock = mined(north, 30)
    fit = ddecrab.fit(stock, model="ecosystem", method="mle", progress=False)
    surveyed_kt = 0.55e-6 * stock.tables["indices"].query("series == 'M1'")["value"].mean()
    biomass_kt = fit.series.query("quantity == 'biomass_kt' and time > 2010")["estimate"].mean()

    assert fit.converged
    assert 0.5 < biomass_kt / surveyed_kt < 2


@pytest.mark.parametrize(
    ("config", "q"),
    [
        ({"priors": {"q[M1]": lognormal(0.5)}}, 0.5),
        ({"parameters": {"q[M1]": 0.8}}, 0.8),
        ({"parameters": {"q[M1]": 2.0}, "q_divides": True}, 0.5),
        ({"priors": {"q[M1]": {"dist": "lognormal", "sd": 0.5}}}, 1.0),
    ],
)
def test_the_guess_of_k_follows_the_survey_and_a_stated_q(north, build, config, q):
    surveyed = north.tables["indices"].query("series == 'M1'")["value"].mean()
    model, _ = build(replace(north, facts={}), config)
    assert model.parameters["K"].start == pytest.approx(2 * surveyed / q)


@pytest.mark.parametrize(
    ("fixed", "is_warned"),
    [(["omega[M1]"], True), (["omega[F]", "psi[F]"], True), (["omega[M1]", "psi"], False)],
)
def test_mortality_counts_as_given_only_if_all_of_it_is(north, build, fixed, is_warned):
    model, _ = build(north, {"parameters": dict.fromkeys(fixed, 0.2)})
    assert ("mortality_not_given" in [said.kind for said in model.about.warnings]) == is_warned


def test_values_that_the_given_mortality_overrules_are_named(north, build):
    model, _ = build(north, {"natural_mortality": 0.2, "parameters": {"omega": 0.9}})

    assert "decided_by_mortality" in [said.kind for said in model.about.notes]
    assert model.about.notes_on(["psi[M1]"]) and not model.about.notes_on(["psi[M2]"])
    with pytest.raises(ddecrab.InputError, match="Give only one of them"):
        build(north, {"natural_mortality": 0.2, "parameters": {"natural_mortality": 0.6}})


def test_a_huge_year_class_is_audited_by_its_own_size(north, build):
    model, params = build(north, {"effects": []})
    scores = np.where(np.arange(len(model.years)) == 5, 9.0, 0.0)
    params = params | {"z_r": scores}
    N = _within_year(model, params, 1.0)["numbers_M5"]
    assert N.max() > 100 * params["K"] * _rates(model, params)["k"][0, 4]

    assert 0 < model.audit(jax.tree.map(lambda x: x[None], params))["solver_error"] < 1e-4
