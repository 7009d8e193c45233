"""The public run of the research model."""

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models.catalogue import build_model, preset_table
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space
from ddecrab.stocks.formats.admb import read_dat, read_par, read_std

TERMS = {
    "index_immature": "nll_index_immature",
    "index_mature": "nll_index_mature",
    "size_immature": "nll_size_immature",
    "size_mature": "nll_size_mature",
    "catch_retained": "nll_retained",
    "catch_discarded": "nll_discarded",
    "size_retained": "nll_size_retained",
    "size_discarded": "nll_size_discarded",
    "m_deviations_immature": "penalty_m_dev_immature",
    "m_deviations_mature": "penalty_m_dev_mature",
    "m_prior_immature": "prior_m_immature",
    "m_prior_mature": "prior_m_mature",
    "f_smooth": "penalty_f_smooth",
    "m_smooth": "penalty_m_smooth",
    "selectivity_prior": "prior_selectivity",
}


@pytest.fixture(scope="module")
def males(published):
    return read_dat(published / "ebs-2023/research/snow_down.DAT")


@pytest.fixture(scope="module")
def expected(unfetched):
    table = pd.read_csv(unfetched("ebs-2023/expected.csv"))
    return table[table["run"] == "research"].set_index("quantity")["value"]


@pytest.fixture(scope="module")
def published_params(published):
    par = read_par(published / "ebs-2023/research/snow_down.par").values
    d = np.array([par["nat_m_dev"], par["nat_m_mat_dev"]])
    d[:, 2020 - 1982] = 0
    second, third = par["prop_rec"]

    def joined(*names):
        return np.concatenate([par[name] for name in names])

    return {
        "log_initial_numbers": np.array([par["log_n_imm"], par["log_n_mat"]]) - np.log(1e6),
        "log_mean_m": par["log_m_mu"][:2],
        "m_deviation": d,
        "m_deviation_sum": d.sum(axis=1),
        "log_recruits": par["log_avg_rec"] + par["rec_devs"][:-1] - np.log(1e6),
        "recruit_split": np.array([20 / (20 + second + third), second / (second + third)]),
        "log_f": np.append(par["log_f"] + par["f_dev"], 0.0),
        "capture_50_mm": (par["fish_ret_sel_50"] - par["fish_tot_sel_offset"])[0],
        "capture_slope": np.exp(par["fish_tot_sel_slope"][0]),
        "retention_50_mm": joined("fish_ret_sel_50", "fish_ret_sel_50_post"),
        "retention_slope": joined("fish_ret_sel_slope", "fish_ret_sel_slope_post"),
        "survey_share": par["surv_omega"][0],
        "survey_50_mm": joined("surv_beta1", "surv_beta2"),
        "survey_slope": joined("surv_alpha1", "surv_alpha2"),
    }


def fitted(stock, preset):
    model = build_model("ebs-research", stock, preset)
    settings = OptimizerSettings(**preset_table("ebs-research", preset).get("optimizer", {}))
    return model, optimise(model, settings, seed=0, progress=False)


def test_objective_terms_and_indices_at_the_published_parameters(males, published_params, expected):
    model = build_model("ebs-research", males, "published")

    terms, prediction = jax.jit(lambda p: (model.terms(p), model.predict(p)))(published_params)

    assert set(terms) == set(TERMS)
    for ours, theirs in TERMS.items():
        assert terms[ours] == pytest.approx(expected[theirs], abs=1e-4), ours
    assert sum(terms.values()) == pytest.approx(expected["objective"], abs=1e-7)
    rows = model.observations.assign(crab=1e6 * np.asarray(prediction.expected))
    crab = rows.set_index(["series", "year"])["crab"]
    for stage in ("immature", "mature"):
        for year in (1982, 2019, 2023):
            assert crab[f"{stage.capitalize()} males in the survey", year] == pytest.approx(
                expected[f"index_{stage}_{year}"], rel=1e-5
            )


@pytest.mark.slow
def test_a_neutral_start_reaches_the_published_optimum(males, expected, published):
    model, estimate = fitted(males, "published")

    assert estimate.converged
    assert estimate.objective <= expected["objective"]
    space = Space.of(model.parameters)
    sums = space.unflatten(estimate.point)["m_deviation_sum"]
    np.testing.assert_array_equal(sums, [-4.0001, 4.0001])
    sd = space.unflatten(np.sqrt(np.diag(estimate.covariance)))
    theirs = read_std(published / "ebs-2023/research/snow_down.std").groupby("name")["sd"]
    np.testing.assert_allclose(sd["log_mean_m"], theirs.get_group("log_m_mu")[:2], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["document", "default"])
def test_other_presets_converge_with_the_features_that_the_paper_reports(males, preset):
    model, estimate = fitted(males, preset)

    series = flat(model.series(Space.of(model.parameters).unflatten(estimate.point), 1.0))

    assert estimate.converged
    assert estimate.diagnostics["flat_directions"] == 0
    mature, immature = series["natural_mortality"], series["natural_mortality_immature"]
    assert mature.mean() > immature.mean()
    assert model.years[np.argmax(immature)] in (2018, 2019, 2020)
    assert {1992, 2020} <= set(model.years[np.argsort(series["fishing_mortality"])[-4:]])


@pytest.mark.slow
def test_projections_start_where_the_assessment_ends(males):
    fit = ddecrab.fit(males, progress=False)
    assessed = fit.outputs["advice"]["projected_mmb_kt"]

    first = ddecrab.project(fit, f=fit.advice["f_ofl"], years=1, progress=False).table.iloc[0]

    projected = first[["biomass_kt_q025", "biomass_kt", "biomass_kt_q975"]].astype(float)
    np.testing.assert_allclose(projected, [assessed.q025, assessed.q50, assessed.q975], rtol=0.08)
