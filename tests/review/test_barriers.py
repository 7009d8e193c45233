"""A barrier that moves an estimate is named, and one that does not is not."""

import re

import pytest

import ddecrab

STOCK = """year,catch_t,survey_t
2010,300,4100
2011,350,3900
2012,400,3700
2013,500,3550
2014,600,3200
2015,550,2900
2016,500,3000
2017,450,3100
2018,400,3250
2019,420,3300
"""
SHORT = {"sampler": {"chains": 4, "draws": 500, "extensions": 0, "retries": 0}}


def with_young(u, past, forcing, p):
    """The young pass quickly into the stock. They are always few, which no barrier minds."""
    return [5 * u.young - p.r * u.b**2, p.r * u.b - 5 * u.young]


MODEL = ddecrab.DelayModel(
    with_young,
    states=["b", "young"],
    parameters={"r": {"dist": "lognormal", "median": 0.6, "sd": 0.3}, "K": 5, "u0": [0.8, 0.06]},
    surveys={"biomass": "b"},
)


@pytest.fixture
def stock(tmp_path):
    (tmp_path / "stock.csv").write_text(STOCK)
    return ddecrab.load_stock(tmp_path / "stock.csv")


def fitted(stock, model, method, **config):
    fit = ddecrab.fit(stock, model=model, method=method, config=SHORT | config, progress=False)
    return fit.outputs["series"]["footprint"].q50[-1], [x for x in fit.warnings if "barrier" in x]


def footprints(warning):
    return [float(x) for x in re.search(r"footprint from ([\d.]+) to (\d\.\d+)", warning).groups()]


def test_the_warning_names_the_state_and_gives_the_fit_without_the_barrier(stock):
    # This barrier is touched too, but is so weak that it moves nothing.
    free, silent = fitted(stock, MODEL, "mle", positivity={"level": 0.9, "strength": 1e-4})
    held, (warning,) = fitted(stock, MODEL, "mle", positivity={"level": 0.9, "strength": 100})

    assert not silent and held < 0.8 * free
    assert "the state b," in warning and "positivity.level = 0.9" in warning
    assert footprints(warning) == pytest.approx([held, free], abs=1e-3)


@pytest.mark.slow
def test_reweighted_draws_go_towards_the_fit_without_the_barrier(stock):
    free, silent = fitted(stock, MODEL, "nuts", positivity={"level": 0.001})
    held, (warning,) = fitted(stock, MODEL, "nuts", positivity={"level": 0.9})

    before, after = footprints(warning)
    assert not silent and "the state b," in warning
    assert before == pytest.approx(held, abs=2e-3) and held < after < free + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_the_soft_bound_of_the_logistic_model_that_holds_is_named(example, method):
    free, silent = fitted(example, "logistic", method, soft_b=[0.02, 3], soft_sigma_p=2)
    held, (warning,) = fitted(example, "logistic", method, soft_b=[0.02, 3], soft_sigma_p=0.05)

    assert not silent
    assert "sigma_p under 0.05 (soft_sigma_p)" in warning and "soft_b" not in warning
    if method == "mle":
        assert footprints(warning) == pytest.approx([held, free], abs=1e-3)
