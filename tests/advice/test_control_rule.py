import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecrab.advice.control_rule import Branch, branch_sentence, control_rule


@jax.jit
def after_a_linear_fishery(unfished, loss, f_msy):
    return control_rule(lambda f: unfished * (1 - loss * f), 100.0, f_msy)


def test_each_branch_and_both_of_its_edges():
    ruling = control_rule(np.array([0, 25, 25.0001, 55, 100, 300]), b_msy=100.0, f_msy=0.9)

    np.testing.assert_allclose(ruling.f_ofl, [0, 0, 0.150001, 0.45, 0.9, 0.9])
    assert ruling.branch.tolist() == [3, 3, 2, 2, 1, 1]


def test_alpha_above_beta_never_gives_a_negative_rate():
    assert control_rule(30.0, 100.0, 1.0, alpha=0.4, beta=0.2).f_ofl == 0
    assert control_rule(lambda f: 30.0 - f, 100.0, 1.0, alpha=0.4, beta=0.2).f_ofl == 0


@given(st.floats(1, 400), st.floats(0, 0.4), st.floats(0.05, 2))
def test_biomass_that_falls_with_fishing_matches_the_closed_form(unfished, loss, f_msy):
    b = unfished / 100
    sloped = f_msy * (b - 0.1) / (0.9 + f_msy * b * loss)

    ruling = after_a_linear_fishery(unfished, loss, f_msy)

    assert ruling.f_ofl == pytest.approx(0 if b <= 0.25 else min(sloped, f_msy), rel=1e-11)


@pytest.mark.parametrize(
    ("unfished", "branch"),
    [(25.0, Branch.CLOSED), (25.5, Branch.SLOPED), (110.0, Branch.SLOPED), (170.0, Branch.FULL)],
)
def test_closure_is_judged_before_the_fishery_and_the_full_rate_after_it(unfished, branch):
    assert after_a_linear_fishery(unfished, 0.4, 1.0).branch == branch


def test_a_missing_reference_point_gives_no_ruling():
    for ruling in (after_a_linear_fishery(10.0, 0.4, jnp.nan), control_rule(10.0, jnp.nan, 1.0)):
        assert np.isnan(ruling.f_ofl)
        assert "no F_OFL" in branch_sentence(float(ruling.branch))
    assert "closed" in branch_sentence(3.0)
