"""The state-space model on the example stock, against the paper's equations written as loops."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddecrab
from ddecrab.errors import InputError
from ddecrab.inference.optimising.mle import jittered
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space

objective = jax.jit(lambda model, params: model.objective(params))
predict = jax.jit(lambda model, params: model.predict(params))


@pytest.fixture(scope="module")
def stock():
    """The example, with its mature crab dealt into new and old shells."""

    def by_shell(rows):
        mature = rows["maturity"] == "mature"
        new = rows[mature].assign(shell="new", value=lambda t: 0.4 * t["value"])
        return pd.concat([rows[~mature], new, new.assign(shell="old", value=1.5 * new["value"])])

    return edited(ddecrab.load_stock("example-ebs"), "compositions", by_shell)


@pytest.fixture(scope="module")
def male(stock):
    return build(stock)


def build(stock, **config):
    return build_model(
        "ebs-state-space", stock, "default", {"mortality": {"process": "independent"}} | config
    )


def somewhere(model):
    space = Space.of(model.parameters)
    return space.unflatten(jittered(model, space.start, 0.05, np.random.default_rng(0)))


def edited(stock, table, change):
    return replace(stock, tables={**stock.tables, table: change(stock.tables[table])})


def papers_objective(model, p):
    """Equations 1 to 25 of Murphy et al. (2018), with the constants that our terms carry."""
    own, z = model.settings.own, model.frame.sizes_mm
    is_male, w = model.settings.sex == "male", model.frame.weight_kt[0]
    increment = stats.gamma((own.increment_mm + own.increment_slope * z) / 0.75, scale=0.75)
    half = (z[1] - z[0]) / 2
    upper = np.append(z[:-1] + half, np.inf)[:, None]
    G = increment.cdf(upper - z) - increment.cdf(z[:, None] - half - z)
    q, z50, z95 = own.survey.catchability, own.survey.size_50_mm, own.survey.size_95_mm
    s = q / (1 + np.exp(-np.log(19) * (z - z50) / (z95 - z50)))

    def sizes(median, sd):
        density = stats.lognorm.pdf(z, sd, scale=median)
        return density / density.sum()

    def misfit(name, year, biomass, shares):
        totals, sample = model.observed[f"{name}_kt"], model.observed[f"{name}_sizes"]
        value, sd = (x.reshape(-1, len(sample.shares))[:, year] for x in (totals.value, totals.sd))
        o = sample.shares[year]
        sizes = -200 * np.sum(o * np.log((shares + 1e-6) / (o + 1e-6)))
        return np.sum(np.log(value / biomass) ** 2 / (2 * sd**2)) + sizes

    first = zip(p["log_initial_numbers"], p["initial_size_mm"], p["initial_size_sd"], strict=True)
    N = np.array([np.exp(total) * sizes(median, sd) for total, median, sd in first])
    gamma, total = p["maturation"], (np.diff(p["maturation"], 2) ** 2).sum()
    for y in range(len(model.years) + 1):
        biomass = (s * N * w[[0, 1, 1][: len(N)]]).sum(axis=1)
        total += misfit("survey", y, biomass, s * N / (s * N).sum())
        if y == len(model.years):
            break
        M_I, M_A = (np.exp(p.get(f"log_m_{k}", p.get("log_m"))[y]) for k in ("immature", "mature"))
        g = G @ (np.exp(-M_I) * N[0])
        R = np.exp(p["log_recruits"][y]) * sizes(p["recruit_size_mm"], p["recruit_size_sd"])
        if is_male:
            selected = 1 / (1 + np.exp(-p["selectivity_slope"] * (z - p["selectivity_50_mm"])))
            F = np.exp(p["log_f"][y]) * selected
            C = N[1] * F / (F + M_A) * (1 - np.exp(-M_A - F))
            total += misfit("catch", y, C @ w[1], C / C.sum())
            N = np.array([(1 - gamma) * g + R, gamma * g + np.exp(-M_A - F) * N[1]])
        else:
            N = np.array([(1 - gamma) * g + R, gamma * g, np.exp(-M_A) * (N[1] + N[2])])
    for name in (name for name, spec in model.parameters.items() if spec.random):
        _, rate, *stage = name.split("_")
        mean, sd = p["_".join(["log_mean", rate, *stage])], p["_".join([rate, "sd", *stage])]
        total -= stats.norm.logpdf(p[name], mean - sd**2 / 2, sd).sum()
    return total


def surveyed(stock):
    """Return the stock up to its last survey, so that no year of the model lacks one."""
    last = int(stock.rows("compositions", fleet="survey")["year"].max())
    return build(stock, data={"last_year": last}).stock


@pytest.mark.parametrize("sex", ["male", "female"])
def test_objective_equals_the_papers_equations(stock, sex):
    model = build(surveyed(stock), sex=sex, mortality={"process": "independent", "by_stage": True})
    params = somewhere(model)

    assert objective(model, params) == pytest.approx(papers_objective(model, params), rel=1e-10)


def test_a_padded_peel_equals_the_shorter_stock_and_compiles_nothing(stock):
    full = build(stock, mortality={"process": "ar1"})
    params, peel = somewhere(full), relatives.peeled(full, 4)
    short = build(peel.stock, mortality={"process": "ar1"})
    cut = {name: x[:-4] if full.parameters[name].random else x for name, x in params.items()}
    objective(full, params)
    compiled = objective._cache_size()

    padded = objective(peel, params)

    assert objective._cache_size() == compiled
    assert padded == pytest.approx(float(objective(short, cut)), rel=1e-12)
    assert peel.last_year == full.last_year - 4
    assert Space.of(peel.parameters).free.sum() == Space.of(short.parameters).free.sum()
    assert peel.observations[["series", "year"]].equals(full.observations[["series", "year"]])


def test_peels_count_back_from_the_models_own_last_year(stock):
    model = build(stock, data={"last_year": stock.last_year - 3})

    assert model.last_year == stock.last_year - 4
    assert relatives.peeled(model, 1).last_year == stock.last_year - 5


def test_a_fit_of_males_is_written_with_no_total_catch(stock, tmp_path):
    config = {"mortality": {"process": "independent"}, "optimizer": {"search": False}}
    ddecrab.fit(stock, model="ebs-state-space", config=config, out=tmp_path / "fit", progress=False)
    table = pd.read_csv(tmp_path / "fit/management.csv")
    assert (table["retained_kt"][:-1] > 0).all() and table["total_catch_kt"].isna().all()
    assert "Management table" in (tmp_path / "fit/report.html").read_text(encoding="utf-8")


def test_a_hindcast_drops_later_surveys_and_keeps_the_catch(male):
    year = male.last_year - 3

    hindcast = relatives.knowing(male, male.stock.surveyed_until(year))

    fitted = hindcast.observations.dropna(subset="value").groupby("kind")["year"].max()
    assert fitted.to_dict() == {"index": year, "catch": male.last_year}
    assert np.isfinite(objective(hindcast, somewhere(male)))


def test_a_closure_has_no_f_to_estimate_and_no_catch(stock, male):
    year = male.years[5]
    closed = build(
        edited(stock, "catches", lambda t: t.assign(value=t["value"] * (t["year"] != year)))
    )
    params = somewhere(closed)

    value, gradient = jax.jit(jax.value_and_grad(objective, 1))(closed, params)

    rows = closed.observations.query("kind == 'catch'")
    assert predict(closed, params).expected[rows.index[5]] == 0
    assert not closed.parameters["log_f"].free[5] and gradient["log_f"][5] == 0
    assert np.isfinite(value) and all(np.isfinite(part).all() for part in gradient.values())


def test_the_first_years_footprint_is_the_share_that_fishing_kills(male):
    params = somewhere(male) | {"selectivity_50_mm": -1000.0}  # every size is fully selected

    series = jax.jit(lambda fishing: flat(male.series(params, fishing)))

    left = series(1.0)["biomass_kt"][0] / series(0.0)["biomass_kt"][0]
    assert left == pytest.approx(np.exp(-np.exp(params["log_f"][0])))
    assert set(series(1.0)) <= set(flat(male.about.quantities))


def test_a_projected_walk_starts_from_the_last_m_of_a_peel(stock):
    model = relatives.peeled(build(stock, sex="female", mortality={"process": "random-walk"}), 2)
    params = somewhere(model) | {"m_sd": 0.2}
    harvest = Harvest(np.zeros(1), np.zeros(1, bool), 1.0, np.ones(1))

    @jax.jit
    def run(model, params):
        keys = jax.random.split(jax.random.key(0), 2000)
        future = jax.vmap(lambda key: model.project(params, harvest, key))(keys)
        return future, model.history(params).numbers[model.frame.advice_row, 0, 1]

    future, mature = run(model, params)

    log_m = np.log(-np.log(future.biomass_kt / (mature @ model.frame.weight_kt[0, 1])))
    assert log_m.mean() == pytest.approx(params["log_m"][-3], abs=0.02)
    assert log_m.std() == pytest.approx(0.2, abs=0.02)
    assert not future.catch_kt.any()


def test_resimulated_data_scatter_about_the_predictions_as_the_likelihood_says(male):
    params, rng = somewhere(male), np.random.default_rng(0)
    expected, sd = predict(male, params)

    replicates = [relatives.resimulated(male, params, rng) for _ in range(20)]

    values = np.array([replicate.observations["value"] for replicate in replicates])
    scores = np.log(values / expected) / sd
    np.testing.assert_array_equal(np.isnan(values[0]), male.observations["value"].isna())
    assert np.nanmean(scores) == pytest.approx(0, abs=0.1)
    assert np.nanstd(scores) == pytest.approx(1, abs=0.1)
    counts = 200 * replicates[0].observed["survey_sizes"].shares
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert set(counts.sum(axis=(1, 2)).round()) <= {0, 200}


def test_relative_compositions_take_their_scale_from_mature_biomass(stock):
    model = build(stock, male={"sizes_mm": [0, 1000]})

    years = np.append(model.years, model.years[-1] + 1)
    index = stock.index(years, fleet="survey", sex="male", maturity="mature", unit="kt")
    np.testing.assert_allclose(
        np.nan_to_num(model.observed["survey_kt"].value[len(years) :]), index.value
    )
    assert "scaled to the index of mature male biomass" in model.about.warnings[0]


def test_the_default_holds_the_ends_of_the_maturation_curve(male):
    maturation = male.parameters["maturation"]

    assert (maturation.start[0], maturation.start[-1]) == (0, 1)
    assert not maturation.free[[0, -1]].any() and maturation.free[2:-1].all()


def test_females_without_shell_data_are_pooled_and_say_so():
    model = build(ddecrab.load_stock("example-ebs"), sex="female")

    assert model.observed["survey_sizes"].shares.shape[1] == 2
    assert any("fitted as one group" in note for note in model.about.notes)


def test_a_catch_in_numbers_is_weighed_by_its_sizes(stock, male):
    sizes = stock.at_size(male.years, type="retained").value
    mean_g = dict(zip(male.years, sizes @ stock.weight_g("male") / sizes.sum(axis=1), strict=True))

    def counted(rows):
        rows = rows.query("type == 'retained' and unit == 'kt'")
        return rows.assign(unit="millions", value=1000 * rows["value"] / rows["year"].map(mean_g))

    model = build(edited(stock, "catches", counted))

    np.testing.assert_allclose(model.observed["catch_kt"].value, male.observed["catch_kt"].value)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"data": {"surveys": ["surveys"]}}, "Did you mean 'survey'"),
        ({"data": {"fishery": "longline"}}, "data.fishery"),
        ({"male": {"sizes_mm": [40, 45]}}, "holds 1 size classes"),
        ({"male": {"increment_mm": -20}}, "would not grow"),
        ({"male": {"survey": {"size_95_mm": 10}}}, "size_95_mm must exceed"),
        ({"mortality": {"process": "ar2"}}, "mortality.process"),
    ],
)
def test_unusable_settings_are_refused_by_name(stock, config, message):
    with pytest.raises(InputError, match=message):
        build(stock, **config)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("catches", lambda t: t[t["year"] != t["year"].min() + 2], "For a closure, enter 0"),
        ("indices", lambda t: t.assign(cv=np.nan), "set data.survey_cv"),
        ("compositions", lambda t: t[t["type"] != "retained"], "no sizes of retained males"),
        ("compositions", lambda t: t[t["fleet"] != "survey"], "by size and maturity"),
        ("compositions", lambda t: t[t["year"] < t["year"].min() + 3], "has 3 surveys"),
    ],
)
def test_missing_data_are_refused_with_a_remedy(stock, table, change, message):
    with pytest.raises(InputError, match=message):
        build(edited(stock, table, change))
