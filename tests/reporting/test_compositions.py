import numpy as np
import pytest

from ddecrab.reporting.compositions import Sample, composition_section
from ddecrab.reporting.page import Chart

SHARES = np.array([0.1, 0.2, 0.3, 0.25, 0.15])
EDGES_MM = np.arange(20.0, 80, 10)


def drawn(years, true_size=80, stated_size=80):
    observed = np.random.default_rng(0).multinomial(true_size, SHARES, len(years)) / true_size
    predicted = np.tile(SHARES, (len(years), 1))
    return Sample("Males", np.array(years), observed, predicted, np.full(len(years), stated_size))


def charts(*samples):
    items = composition_section(list(samples), EDGES_MM).items
    return {item.name: item for item in items if isinstance(item, Chart)}


def test_multinomial_data_have_unit_residuals_and_give_back_their_sample_size():
    sample, overweighted = drawn(range(4000)), drawn(range(4000), stated_size=320)

    assert sample.residuals.std() == pytest.approx(1, abs=0.02)
    assert overweighted.residuals.std() == pytest.approx(2, abs=0.04)
    assert overweighted.effective_size == pytest.approx(80, rel=0.04)


def test_a_year_without_data_is_a_gap_among_the_residuals():
    sample = drawn([2001, 2002, 2004])

    cells = charts(sample)["size_residuals"].draw().axes[0].collections[0].get_array()

    assert cells.mask.all(axis=1).tolist() == [False, False, True, False]
    np.testing.assert_array_equal(cells[3], sample.residuals[2])


def test_a_single_year_is_drawn_once():
    assert list(charts(drawn([2009]))) == ["size_fits"]
