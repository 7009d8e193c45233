"""The shared year: conservation laws, closed forms, and the years that advice averages."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ddecrab.errors import InputError
from ddecrab.models.size import dynamics
from ddecrab.models.size.dynamics import AnnualRun, Rates
from ddecrab.models.size.fishing import competing_fleets, single_capture
from ddecrab.models.size.frame import AdviceSettings, make_frame
from ddecrab.models.size.mortality import Seasons, yearly_rate

YEARS, SIZES = 300, 5
seeds = st.integers(0, 2**32 - 1)
forms = pytest.mark.parametrize("form", [(competing_fleets, False), (single_capture, True)])


def random_stock(seed, **zeroed):
    rng = np.random.default_rng(seed)
    growth = np.triu(rng.uniform(0.1, 1, (2, SIZES, SIZES)))
    rates = Rates(
        natural_mortality=rng.uniform(0.15, 1, (2, 2)),
        seasons=Seasons(*rng.dirichlet(np.ones(4))),
        fishing_mortality=rng.uniform(0, 3, (2, 2)),
        selectivity=rng.random((2, 2, 2, SIZES)),
        retention=rng.random((2, 2, 2, SIZES)),
        discard_mortality=rng.random(2),
        maturation=rng.random((2, SIZES)),
        recruits=rng.uniform(0, 100, (2, SIZES)),
    )
    rates = rates._replace(**{name: 0 * getattr(rates, name) for name in zeroed})
    return rng.uniform(0, 1000, (2, 2, SIZES)), growth / growth.sum(-1, keepdims=True), rates


@jax.jit(static_argnums=3)
def run(initial, growth, rates, form=(competing_fleets, False)):
    years = dynamics.transition(dynamics.yearly(rates, YEARS), *form)
    numbers = dynamics.simulate(initial, growth, years)
    history = AnnualRun(numbers[:-1], years)
    return {
        "numbers": numbers,
        "catch": history.catch,
        "newly_mature": history.newly_mature(growth),
        "equilibrium": dynamics.equilibrium(growth, dynamics.transition(rates, *form)),
    }


@forms
@given(seeds)
def test_without_deaths_or_recruits_numbers_are_conserved(form, seed):
    stock = random_stock(seed, natural_mortality=0, fishing_mortality=0, recruits=0)
    by_sex = np.sum(run(*stock, form)["numbers"], axis=(2, 3), dtype=float)
    assert_allclose(by_sex / stock[0].sum(axis=(1, 2)), 1, rtol=1e-12)


@forms
@given(seeds)
def test_mature_crab_keep_their_size(form, seed):
    initial, growth, rates = random_stock(seed, fishing_mortality=0, recruits=0)
    initial[:, 0] = 0
    after_3 = np.asarray(run(initial, growth, rates, form)["numbers"])[3]
    assert_allclose(after_3, initial * np.exp(-3 * rates.natural_mortality)[..., None])


@forms
@given(seeds)
def test_removals_equal_catches(form, seed):
    result = jax.device_get(run(*random_stock(seed, natural_mortality=0, recruits=0), form))
    lost = -np.diff(result["numbers"].sum(axis=(2, 3)), axis=0)
    caught = (result["catch"].retained + result["catch"].discarded_dead).sum(axis=(1, 3, 4))
    assert_allclose(lost, caught, atol=1e-9)


@forms
@given(seeds)
def test_the_equilibrium_is_where_the_years_lead(form, seed):
    result = jax.device_get(run(*random_stock(seed), form))
    assert_allclose(result["equilibrium"], result["numbers"][-1], rtol=1e-9)


def test_mature_crab_are_new_shell_at_first():
    initial, growth, rates = random_stock(0)
    initial[:, 1] = 0
    result = jax.device_get(run(initial, growth, rates, (competing_fleets, False)))
    assert_allclose(result["newly_mature"][0], result["numbers"][1, :, 1])


def test_fleets_and_natural_deaths_share_a_crab_as_baranov_says():
    capture, retention = np.array([[0.6, 0.2], [0.5, 0.0]]).reshape(2, 2, 1, 1, 1)
    fates = jax.jit(competing_fleets)(capture, retention, 0.5, 0.3)
    Z = 0.3 + 0.3 + 0.15 + 0.1
    assert_allclose(fates.surviving, np.exp(-Z))
    assert_allclose(np.ravel(fates.retained), [0.3 / Z * (1 - np.exp(-Z)), 0])
    assert_allclose(np.ravel(fates.discarded), np.array([0.3, 0.2]) / Z * (1 - np.exp(-Z)))


def test_a_single_capture_is_sorted_afterwards():
    fates = jax.jit(single_capture)(np.full((1, 1, 1, 1), np.log(2)), 0.6, 0.25)
    assert_allclose([np.sum(fate) for fate in fates], [0.65, 0.3, 0.2, 0.05])


def test_a_closed_fishery_has_a_gradient():
    def landed(F):
        return competing_fleets(F * jnp.ones((1, 1, 1, 1)), 1.0, 1.0).retained.sum()

    assert jax.jit(jax.grad(landed))(0.0) == pytest.approx(1)


def test_standard_deviations_keep_the_mean_rate():
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    assert np.average(yearly_rate(0.3, nodes, 0.8), weights=weights) == pytest.approx(0.3)


def averaged(last_year, **span):
    frame = make_frame(np.arange(2000, 2010), last_year, [1], [1], AdviceSettings(**span))
    return (2000 + np.flatnonzero(frame.averaging.mortality)).tolist()


def test_averaging_years_move_with_a_peel():
    assert averaged(2009, mortality_years=(-1, 0)) == [2008, 2009]
    assert averaged(2005, mortality_years=(-1, 0)) == [2004, 2005]
    assert averaged(2005, mortality_years=(2004, 2008)) == [2004, 2005]
    assert averaged(2005, mortality_years=(2007, 2008)) == [2005]


@pytest.mark.parametrize("span", [(2015, 2020), (2005, 2003)])
def test_a_span_without_years_is_refused(span):
    with pytest.raises(InputError, match=r"advice\.mortality_years"):
        averaged(2009, mortality_years=span)
