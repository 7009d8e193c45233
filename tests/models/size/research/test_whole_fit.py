"""One fit of the small stock, from its data to its report and its Tier 4 advice."""

from dataclasses import replace

import numpy as np
import pytest

import ddecrab
from ddecrab.reporting.page.pieces import Chart
from ddecrab.reporting.sections.size import size_sections


@pytest.fixture(scope="module")
def fit(stock, tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    return ddecrab.fit(stock, config={"extra_index_cv": 0}, out=out, progress=False)


def chart(fit, name):
    items = [item for section in size_sections(fit) for item in section.items]
    return next(item for item in items if isinstance(item, Chart) and item.name == name).draw()


def test_the_truth_is_recovered(fit, truth):
    series = fit.outputs["series"]

    assert fit.converged
    np.testing.assert_allclose(series["biomass_kt"].estimate, truth.mmb_kt, rtol=0.1)
    assert np.corrcoef(series["natural_mortality"].estimate, truth.mortality[:, 1])[0, 1] > 0.9


def test_tier_4_from_the_folder_repeats_the_fit_and_takes_other_years(fit):
    series = fit.outputs["series"]

    same = ddecrab.tier4(fit.folder, progress=False)
    other = ddecrab.tier4(fit, biomass_years="2003-2005", mortality_years="2010-2011", gamma=0.5)

    assert same.year == 2012
    assert same.advice["ofl_kt"] == pytest.approx(fit.advice["ofl_kt"])
    assert same.advice["ofl_q975_kt"] == pytest.approx(float(fit.outputs["advice"]["ofl_kt"].q975))
    assert other.advice["b_msy_kt"] == pytest.approx(series["biomass_kt"].estimate[3:6].mean())
    M = series["natural_mortality"].estimate[10:].mean()
    assert other.advice["f_msy"] == pytest.approx(0.5 * M)
    assert "2003–2005" in other.notes[0]
    assert "2010–2011" in other.notes[0]


def test_tier_4_says_when_its_fit_did_not_converge(fit):
    result = ddecrab.tier4(replace(fit, problems=("The gradient is large.",)), progress=False)

    assert not result.converged
    assert "did not converge" in str(result)


def test_the_report_has_every_size_figure(fit):
    names = {file.stem for file in (fit.folder / "figures").iterdir()}

    assert {"size_fits", "size_fits_by_year", "size_residuals"} <= names
    assert {"numbers_at_size", "selectivity", "moult"} <= names


def test_curves_are_drawn_by_era_and_numbers_by_year(fit):
    lines = {line.get_label(): line for line in chart(fit, "selectivity").axes[0].lines}
    mature = chart(fit, "numbers_at_size").axes[1].collections[0].get_array()

    retention = fit.outputs["details"]["retention"].estimate
    np.testing.assert_allclose(lines["Retention, 2000–2004"].get_ydata(), retention[0])
    np.testing.assert_allclose(lines["Retention, 2005–2011"].get_ydata(), retention[-1])
    np.testing.assert_allclose(mature, fit.outputs["details"]["numbers"].estimate[:, 0, 1].T)


def test_tier_4_takes_its_interval_from_draws_where_there_are_any(fit):
    draws = np.tile(fit.estimate.point, (2, 3, 1))
    sampled = replace(fit, estimate=replace(fit.estimate, draws=draws))

    advice = ddecrab.tier4(sampled, progress=False).advice

    assert advice["ofl_kt"] == pytest.approx(fit.advice["ofl_kt"])
    assert advice["ofl_q975_kt"] == pytest.approx(advice["ofl_q025_kt"])
