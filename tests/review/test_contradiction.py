"""The warning about the latest surveys, and the figures of their errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.inference.fit import Summary
from ddecrab.models.catalogue import build_model
from ddecrab.reporting.figures import checks as check_figures
from ddecrab.reporting.figures import observations, style
from ddecrab.reporting.sections import fit as sections
from ddecrab.review.contradiction import contradictions, survey_warnings
from ddecrab.verbs.futures import fit_warnings

OWN, MODEL = "The survey's own error, 95%", style.MODEL_ERROR
SHORT = {"sampler": {"chains": 4, "warmup": 100, "draws": 50, "extensions": 0, "retries": 0}}
SURVEY_OF_2024 = {
    "biomass": (0.6, 0.12),
    "M1": (1e6, 2e5),
    "M2": (1.9e6, 4e5),
    "M3": (4e6, 7e5),
    "M4": (3.5e6, 7e5),
    "M5": (6e6, 9e5),
    "F": (9e6, 2e6),
}


@pytest.fixture(scope="module")
def crashed(example):
    """The example with one more year, in which fishable crab fall from 6.6 million to 1."""
    indices, landings = example.tables["indices"], example.tables["landings"]
    last = indices[indices["year"] == 2023].assign(year=2024, time=2024.8077)
    last[["value", "sd"]] = [SURVEY_OF_2024[name] for name in last["series"]]
    landed = pd.DataFrame({"time": [2024.35, 2024.45], "year": 2024, "numbers": [7e5, 5e5]})
    more = {
        "indices": pd.concat([indices, last]).sort_values(["series", "year"]),
        "landings": pd.concat([landings, landed]),
    }
    tables = {name: example.layout[name].frame(rows) for name, rows in more.items()}
    return replace(example, tables={**example.tables, **tables})


@pytest.fixture(scope="module")
def crash_fit(crashed):
    return ddecrab.fit(crashed, config=SHORT, progress=False)


def about_surveys(warnings):
    return [text for text in warnings if "contradict" in text]


def test_a_crash_within_the_models_error_is_named_beside_the_advice(crash_fit):
    (warning,) = about_surveys(crash_fit.warnings)

    assert "'M1' found 1 ± 0.2 million crab (its own standard error) in 2024" in warning
    expected = float(warning.split("the fit expects ")[1].split()[0])
    assert expected == pytest.approx(4.0, abs=0.4)
    assert "'biomass', which is not fitted, found 0.6 ± 0.12 kt" in warning
    assert warning.endswith("the advice allows too much.") and "M2" not in warning
    assert about_surveys(fit_warnings(crash_fit)) == [warning]


def test_a_fit_also_says_whose_biology_it_borrows(crash_fit):
    assert sum("borrows biology from Scotian Shelf" in text for text in crash_fit.warnings) == 1


def test_a_fit_stored_without_the_warning_gets_it_when_projected(crash_fit):
    older = replace(crash_fit, warnings=())
    assert about_surveys(fit_warnings(older)) == about_surveys(crash_fit.warnings) != []


def test_one_great_process_error_does_not_hide_a_crash(crashed):
    fit = ddecrab.fit(crashed, model="logistic", method="mle", progress=False)
    (warning,) = about_surveys(fit.warnings)
    assert "0.6 ± 0.12 kt" in warning and "the advice allows too much" in warning


def outputs_of(expected, sd):
    """Those of a fit that is sure of what it expects."""
    exact = {"expected": expected, "sd": sd + 0 * expected}
    prediction = {name: Summary(x, 0 * x, x, x, x) for name, x in exact.items()}
    return {"prediction": prediction, "series": {}, "within_year": {}}


def index_model(example, errors, cv):
    """A model whose index is 2 kt times exp(error): ±0.1 by turns, and then these errors."""
    rows = example.tables["indices"].query("series == 'biomass'")
    value = 2 * np.exp(np.append(np.resize([0.1, -0.1], len(rows) - len(errors)), errors))
    indices = rows.assign(value=value, sd=cv * value)
    return build_model("logistic", replace(example, tables={**example.tables, "indices": indices}))


@pytest.mark.parametrize("cv", [0.1, np.nan])
@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ([-0.15], None),
        ([0.2, -0.2, 0.2, -0.2], None),
        ([-0.7], "allows too much"),
        ([0.7], "is too cautious"),
        ([-0.2] * 4, "under the fit in each of its last 4 surveys, by 18% on average since 2019"),
    ],
)
def test_an_inflated_model_error_hides_no_crash_jump_or_run(example, cv, errors, words):
    model = index_model(example, errors, cv)
    warnings = survey_warnings(model, outputs_of(np.full(23, 2.0), sd=1.0))
    assert len(warnings) == (words is not None)
    for warning in warnings:
        assert words in warning and ("no stated error" in warning) == np.isnan(cv)


def test_a_survey_that_states_a_wide_error_contradicts_nothing(example):
    model = index_model(example, [-0.7], np.append(np.full(22, 0.1), 0.6))
    assert not survey_warnings(model, outputs_of(np.full(23, 2.0), sd=1.0))


def test_a_low_survey_is_no_surer_for_stating_a_small_sd(example):
    """With additive errors of 1 kt, 2 kt under the fit is common, though its CV makes it ± 0.4."""
    rows = example.tables["indices"].query("series == 'biomass'")
    value = 4 + np.append(np.resize([1.0, -1.0], 22), -2.0)
    stock = replace(
        example, tables={**example.tables, "indices": rows.assign(value=value, sd=value / 5)}
    )
    model = build_model("logistic", stock, config={"errors": "normal"})
    assert not survey_warnings(model, outputs_of(np.full(23, 4.0), sd=1.0))


@pytest.mark.parametrize("name", ["ecosystem", "ebs-two-sex", "ebs-state-space"])
def test_the_one_index_that_crashes_is_found_in_any_model(name):
    stock = ddecrab.load_stock("example-ecosystem" if name == "ecosystem" else "example-ebs")
    model = build_model(name, stock)
    rows = model.observations
    last = rows[rows["kind"] == "index"].dropna(subset="value").sort_values("year").index[-1]
    expected = rows["value"].to_numpy() * np.where(rows.index == last, 5, 1)

    (found,) = contradictions(model, outputs_of(expected, sd=2.0))

    assert found.is_below
    assert found.rows[["series", "year"]].equals(
        rows.loc[[last], ["series", "year"]].set_axis(found.rows.index)
    )


def bars(ax, label):
    """Return the time and the ends of each bar with this label."""
    drawn = [own for own in ax.collections if own.get_label() == label]
    return np.array([(a[0], a[1], b[1]) for own in drawn for a, b in own.get_segments()])


def chart(section, name):
    return next(item for item in section.items if getattr(item, "name", "") == name).draw()


def test_the_figure_of_the_indices_shows_the_surveys_error_apart_from_the_models(crash_fit):
    figure = chart(sections.fit_section(crash_fit), "index_fit")
    (ax,) = (ax for ax in figure.axes if ax.get_title(loc="left") + ax.get_title() == "M1")

    np.testing.assert_allclose(bars(ax, OWN)[-1], [2024.8077, 0.608, 1.392])
    # The model's sd is the CV times the range of the index, times the mean spread of sigma.
    sd = 0.2 * (6.633 - 0.461) * np.exp(0.25**2)
    np.testing.assert_allclose(bars(ax, MODEL)[-1][1:], [1 - 1.96 * sd, 1 + 1.96 * sd])
    assert {OWN, MODEL} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_surveys_on_the_figure_of_biomass_carry_their_errors_in_kt(crash_fit):
    figure = chart(sections.status_section(crash_fit), "biomass")
    _, low, high = bars(figure.axes[0], OWN).T

    median = crash_fit.parameters.set_index("parameter")["q50"]
    kt_per_million = median["K[1]"] / median["m[1]"] / (6.633 - 0.461) * 0.579e-6
    assert high.max() > low.max()
    assert high[-1] - low[-1] == pytest.approx(2 * 1.96 * 0.2 * kt_per_million, rel=0.02)


def test_only_a_stated_error_is_a_surveys_own(example):
    cv = np.append(np.full(22, 0.1), np.nan)
    stock = index_model(example, [0.0], cv).stock
    rows = build_model("logistic", stock, "jabba").observations  # which adds errors of its own
    np.testing.assert_allclose(rows["own_sd"], np.sqrt(np.log1p(cv**2)))

    drawn = rows.assign(q025=2.0, q50=2.0, q975=2.0, model_q025=1.0, model_q975=3.0)
    (ax,) = observations.fit_figure(drawn).axes
    assert len(bars(ax, OWN)) == 22 and len(bars(ax, MODEL)) == 23


def test_an_error_that_a_size_model_assumes_is_not_the_datas_own():
    stock = ddecrab.load_stock("example-ebs")
    rows = build_model("ebs-state-space", stock, config={"data": {"survey_cv": 0.9}}).observations
    stated = stock.rows("indices", sex="male", maturity="mature", unit="kt", fleet="survey")["cv"]

    own = rows.dropna(subset="value").groupby("series")["own_sd"]
    np.testing.assert_allclose(own.get_group("Survey, mature males"), np.sqrt(np.log1p(stated**2)))
    assert own.get_group("Retained catch").isna().all()


@pytest.mark.slow
def test_the_figures_of_the_checks_show_the_surveys_own_errors(crashed):
    fit = ddecrab.fit(crashed, model="logistic-dde", method="mle", progress=False)
    assert about_surveys(fit.warnings)
    found = ddecrab.check(fit, hindcast=1, retro=1, workers=1, progress=False)

    ratio = np.exp(1.96 * np.sqrt(np.log(1 + 0.2**2)))
    for kind in ("hindcast", "retrospective", "predictive"):
        figure = getattr(check_figures, f"{kind}_figure")(found[kind])
        np.testing.assert_allclose(bars(figure.axes[-1], OWN)[-1][1:], [0.6 / ratio, 0.6 * ratio])
