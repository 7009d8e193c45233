import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddecrab.models.roots import rising_root


def test_roots_of_every_magnitude_are_found_to_rounding_error():
    caught = np.array([1e-6, 0.01, 0.5, 0.9, 0.999])
    solve = jax.vmap(lambda share: rising_root(lambda f: -jnp.expm1(-f) - share, 0.0, 50.0))

    root = solve(caught)

    np.testing.assert_allclose(root.x, -np.log1p(-caught), rtol=1e-12, atol=1e-14)
    assert root.found.all()


def test_a_missing_root_gives_the_nearer_end_and_says_which():
    root = jax.vmap(lambda at: rising_root(lambda x: x - at, 1.0, 3.0))(jnp.array([0, 2, 4.0]))

    assert root.x.tolist() == [1.0, 2.0, 3.0]
    assert root.below.tolist() == [True, False, False]
    assert root.above.tolist() == [False, False, True]


def test_a_jump_is_located():
    assert rising_root(lambda x: jnp.sign(x - 0.3), 0.0, 1.0).x == pytest.approx(0.3, rel=1e-13)


def test_a_function_that_fails_gives_no_root():
    root = rising_root(lambda x: x * jnp.nan, 0.0, 1.0)

    assert np.isnan(root.x)
    assert not root.found


def test_a_smooth_function_takes_far_fewer_steps_than_bisection():
    calls = []

    def function(x):
        calls.append(x)
        return x**3 - 2

    with jax.disable_jit():
        root = rising_root(function, 0.0, 10.0)

    assert root.x == pytest.approx(2 ** (1 / 3), rel=1e-13)
    assert len(calls) < 16
