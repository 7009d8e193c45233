import jax.numpy as jnp
import numpy as np

from ddecrab.models.size.linearising import exact_and_lognormal


def test_survival_follows_the_tangent_of_its_logarithm_and_zero_stays_zero():
    def survivors(params):
        return jnp.array([100.0, 0.0]) * jnp.exp(-jnp.exp(params["log_m"]))

    exact, linear = exact_and_lognormal(survivors, {"log_m": 0.0}, {"log_m": 0.5})

    np.testing.assert_allclose(exact, [100 * np.exp(-np.exp(0.5)), 0])
    np.testing.assert_allclose(linear, [100 * np.exp(-1.5), 0], rtol=1e-5)
