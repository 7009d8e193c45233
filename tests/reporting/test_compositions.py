import numpy as np

from ddecrab.checks.size_samples import Sample
from ddecrab.reporting.figures.compositions import composition_section
from ddecrab.reporting.page.pieces import Chart

SHARES = np.array([0.1, 0.2, 0.3, 0.25, 0.15])
EDGES_MM = np.arange(20.0, 80, 10)


def drawn(years, true_size=80, stated_size=80):
    observed = np.random.default_rng(0).multinomial(true_size, SHARES, len(years)) / true_size
    predicted = np.tile(SHARES, (len(years), 1))
    return Sample("Males", np.array(years), observed, predicted, np.full(len(years), stated_size))


def charts(*samples):
    items = composition_section(list(samples), EDGES_MM).items
    return {item.name: item for item in items if isinstance(item, Chart)}


def test_a_year_without_data_has_no_bubbles():
    sample = drawn([2001, 2002, 2004])

    red, blue, *_ = charts(sample)["size_residuals"].draw().axes[0].collections

    assert set(np.vstack([red.get_offsets(), blue.get_offsets()])[:, 1]) == {2001, 2002, 2004}
    above = sample.residuals[sample.residuals > 0]
    np.testing.assert_allclose(red.get_sizes() / above, red.get_sizes()[0] / above[0])


def test_a_single_year_is_drawn_once():
    assert list(charts(drawn([2009]))) == ["size_fits"]
