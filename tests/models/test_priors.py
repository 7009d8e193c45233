import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ddecrab.models.parameters import Parameter, Space
from ddecrab.models.priors import Prior, resolve_all
from ddecrab.reporting.posteriors import prior_quantiles

LEVELS = [0.025, 0.5, 0.975]
CASES = {
    "lognormal": ({"dist": "lognormal", "sd": 0.5}, stats.lognorm(0.5, scale=4).ppf(LEVELS)),
    "relative": (
        {"dist": "normal", "mean": 1, "sd": 0.5, "upper": 1.5, "relative": True},
        stats.truncnorm(-2, 1, 4, 2).ppf(LEVELS),
    ),
    "cauchy": (
        {"dist": "cauchy", "median": 0, "scale": 0.1, "upper": 0.5},
        0.1 * np.tan(np.arctan(5) * np.array(LEVELS)),
    ),
    "beta": ({"dist": "beta", "a": 2, "b": 5}, stats.beta(2, 5).ppf(LEVELS)),
    "uniform": ({"dist": "uniform", "lower": 1, "upper": 3}, stats.uniform(1, 2).ppf(LEVELS)),
    "log": (
        {"dist": "log-uniform", "lower": 0.01, "upper": 2},
        stats.loguniform(0.01, 2).ppf(LEVELS),
    ),
    "variance": (
        {"dist": "inverse-gamma-variance", "shape": 3.8, "scale": 0.01},
        np.sqrt(stats.invgamma(3.8, scale=0.01).ppf(LEVELS)),
    ),
}


def test_every_prior_has_the_quantiles_that_scipy_gives():
    class Holder:
        priors, parameters = resolve_all(
            **{name: Prior(**table).resolved(name, 4.0) for name, (table, _) in CASES.items()}
        )

    found = prior_quantiles(Holder)

    for name, (_, expected) in CASES.items():
        np.testing.assert_allclose(found[name], expected, rtol=3e-3, err_msg=name)


@given(st.lists(st.floats(-8, 8), min_size=5, max_size=5))
def test_unconstrained_coordinates_stay_within_bounds_and_return(x):
    lower, upper = [-np.inf, 2, -np.inf, -1, 0], [np.inf, np.inf, 3, 4, 1]
    space = Space.of({"p": Parameter(np.full(5, 0.25), lower, upper, free=[1, 1, 1, 1, 0])})

    vector = np.asarray(space.box.constrain(np.array(x))[0])

    assert (vector >= lower).all() and (vector <= upper).all() and vector[4] == 0.25
    assert space.box.unconstrain(vector)[:4] == pytest.approx(x[:4], abs=1e-8)
