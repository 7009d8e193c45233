"""Maximum likelihood on problems whose answers are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from ddecrab.errors import InputError
from ddecrab.inference.optimising import mle, objective
from ddecrab.inference.optimising.minimise import Problem, minimise
from ddecrab.inference.optimising.mle import OptimizerSettings, jittered, optimise
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.protocols import Searched
from ddecrab.settings import Settings


def toy(terms, data=None, **parameters):
    class Toy(Searched):
        prior_terms = frozenset({"penalty"})
        expect = series = reference_points = project = published = None

        def prepare(self):
            self.data, self.parameters = self.stock, parameters

        def approaches(self):
            return [[]]

        def moves(self):
            return []

        def terms(self, params):
            return terms(self.data, **params)

    return Toy(data, Settings())


def fit(model, settings=None, **options):
    return optimise(model, OptimizerSettings(**settings or {}), seed=0, progress=False, **options)


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(50, 4)) * [1e-2, 1, 1e2, 1e3]
    seen = design @ [30, -2, 0.1, 0.003] + rng.normal(size=50)

    def terms(data, beta):
        return {"data": jnp.sum((data[1] - data[0] @ beta) ** 2) / 2, "penalty": beta @ beta / 2}

    return toy(terms, (design, seen), beta=Parameter(np.zeros(4)))


@pytest.fixture(scope="module")
def two_wells():
    """The start lies in the shallower well, near x = 1."""
    return toy(lambda _, x: {"wells": 5 * (x**2 - 1) ** 2 + x}, x=Parameter(0.3, -2, 2))


@pytest.mark.parametrize("weight", [0.0, 1.0, 7.0])
def test_ridge_regression_has_its_textbook_estimate_and_covariance(regression, weight):
    design, seen = regression.data
    precision = design.T @ design + weight * np.eye(4)

    estimate = fit(regression, prior_weight=weight)

    assert estimate.converged and not estimate.warnings
    np.testing.assert_allclose(estimate.point, np.linalg.solve(precision, design.T @ seen), 1e-4)
    np.testing.assert_allclose(estimate.covariance, np.linalg.inv(precision), rtol=1e-5)
    condition = estimate.diagnostics["hessian_condition"]
    assert condition == pytest.approx(np.linalg.cond(precision), rel=1e-4)


def test_holding_an_element_raises_a_quadratic_by_half_its_squared_z_score(regression):
    best = fit(regression)
    held = best.point[1] + 2 * np.sqrt(best.covariance[1, 1])

    profile = fit(regression, start=best.point, fixed={1: held})

    assert profile.point[1] == held and not profile.covariance[1].any()
    assert profile.objective - best.objective == pytest.approx(2.0, rel=1e-6)


def test_other_data_weights_and_held_elements_share_one_compilation(regression):
    fit(regression)
    compiled = len(objective._value_and_gradient._programs)
    design, seen = regression.data

    fit(type(regression)((design, -seen), Settings()), fixed={0: 1.0}, prior_weight=2)

    assert len(objective._value_and_gradient._programs) == compiled


def test_bounds_are_reached_exactly_and_named():
    model = toy(
        lambda _, x: {"data": jnp.sum((x - jnp.array([-5.0, 0.4, 5.0])) ** 2)},
        x=Parameter(np.full(3, 0.5), 0.1, 0.7),
    )

    estimate = fit(model)

    assert estimate.converged and estimate.point[[0, 2]].tolist() == [0.1, 0.7]
    assert estimate.diagnostics["parameters_on_bounds"] == 2
    assert "x[1], x[3]" in estimate.warnings[0]
    np.testing.assert_allclose(estimate.covariance, np.diag([0, 0.5, 0]), atol=1e-9)


def test_flat_directions_are_named_and_leave_the_determined_sum_its_variance():
    model = toy(
        lambda _, pair, idle, other: {"data": (pair.sum() - 1) ** 2 / 2 + other**2},
        pair=Parameter(np.zeros(2)),
        idle=Parameter(1.0),
        other=Parameter(1.0),
    )

    estimate = fit(model)

    assert estimate.converged and estimate.diagnostics["flat_directions"] == 2
    assert "determine pair[1], pair[2], idle:" in estimate.warnings[0]
    assert estimate.covariance[:2, :2].sum() == pytest.approx(1.0)


def test_restarts_find_the_deeper_well_whatever_the_number_of_threads(two_wells, monkeypatch):
    shallow, _, deep = np.sort(np.roots([20, 0, -20, 1]).real)[::-1]
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(mle, "core_count", lambda cores=cores: cores)
        found.append(fit(two_wells, {"restarts": 12, "jitter": 1.0}))

    assert fit(two_wells).point == pytest.approx([shallow])
    np.testing.assert_allclose(found[0].optima, [[deep], [shallow]], atol=1e-6)
    np.testing.assert_array_equal(found[0].optima, found[1].optima)
    assert "2 optima" in found[0].warnings[0]


def test_a_models_own_move_hops_to_the_deeper_well(two_wells, monkeypatch):
    monkeypatch.setattr(two_wells, "moves", lambda: [lambda params: {"x": -params["x"]}], False)

    estimate = fit(two_wells, {"hops": 3})

    assert estimate.point == pytest.approx([np.roots([20, 0, -20, 1]).real.min()])


def test_a_given_start_means_one_search(two_wells):
    estimate = fit(two_wells, {"restarts": 12, "jitter": 1.0}, start=np.array([0.9]))

    assert estimate.point > 0 and estimate.diagnostics["searches"] == 1


def test_a_start_on_a_saddle_is_not_called_a_minimum():
    model = toy(lambda _, x: {"data": (x**2 - 1) ** 2}, x=Parameter(0.0))

    assert "not positive definite" in fit(model).problems[0]


def test_too_few_iterations_are_a_problem_that_names_the_parameter():
    def valley(_, x):
        return {"data": jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)}

    model = toy(valley, x=Parameter(np.full(3, -1.2)))

    assert "projected gradient" in fit(model, {"iterations": 2}).problems[0]
    assert fit(model).point == pytest.approx(np.ones(3), abs=1e-5)


def test_the_search_steps_back_from_where_the_objective_is_undefined():
    model = toy(lambda _, x: {"data": x - 1e-3 * jnp.log(x)}, x=Parameter(50.0))

    assert fit(model).point == pytest.approx([1e-3], rel=1e-4)
    assert "not finite" in fit(model, start=np.array([-1.0])).problems[0]


def test_a_value_outside_the_bounds_cannot_be_held(two_wells):
    with pytest.raises(InputError, match="Cannot hold x at 3"):
        fit(two_wells, fixed={0: 3.0})


@given(st.integers(0, 2**32 - 1), st.floats(0.01, 1))
def test_jitter_moves_free_elements_only_and_keeps_them_within_bounds(seed, size):
    model = toy(None, x=Parameter(np.ones(3), 0, 1, free=[True, False, True]))

    moved = jittered(model, np.ones(3), size, np.random.default_rng(seed))

    assert moved[1] == 1 and (moved >= 0).all() and (moved[[0, 2]] < 1).all()


@given(st.integers(0, 2**32 - 1))
def test_bounded_least_squares_agrees_with_an_active_set_solver(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(15, 12)) * 10 ** rng.uniform(-1, 2, 12)
    seen, edge = 10 * rng.normal(size=15), rng.uniform(0.01, 1, 12)

    def squares(x):
        residual = design @ x - seen
        return residual @ residual / 2, design.T @ residual

    point = minimise(Problem(squares, -edge, edge), np.zeros(12), 1e-8, 1000)

    expected = lsq_linear(design, seen, (-edge, edge), "bvls", tol=1e-14)
    np.testing.assert_allclose(point.x, expected.x, atol=1e-6)
