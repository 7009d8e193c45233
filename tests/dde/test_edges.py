"""The three engines at the edges of all that a user may write, against closed forms.

Each row is a term of the one rate of one system, so that all share a compilation. Its inputs x, a
and b are constant, so a state that starts at zero equals that rate after a year.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

from ddecrab import InputError, dde
from ddecrab.dde import exp, jitcdde_engine, log, maximum, minimum, sqrt, tanh
from ddecrab.dde.compiler import CompilerError

E, LN2, THIRDS = math.e, math.log(2), 2 / 3


class Row(NamedTuple):
    rate: Any  # of x, a and b
    at: tuple[float, float, float]
    value: float
    slopes: tuple[float, float]  # in a and b


ROWS = {
    "exp underflows": Row(lambda x, a, b: exp(a * b), (0, -800, 1), 0, (0, 0)),
    "exp of -inf": Row(lambda x, a, b: b * exp(-a / x), (0, 2, 3), 0, (0, 0)),
    "exp of a ratio": Row(lambda x, a, b: exp(-a / b), (0, 2, 2), 1 / E, (-0.5 / E, 0.5 / E)),
    "switch overflows": Row(lambda x, a, b: b + 1 / (1 + exp(a * b)), (0, 900, 1), 1, (0, 1)),
    "switch half on": Row(lambda x, a, b: 1 / (1 + exp(a * b)), (0, 0, 2), 0.5, (-0.5, 0)),
    "log of one": Row(lambda x, a, b: a * log(b), (0, 3, 1), 0, (0, 3)),
    "log of zero, floored": Row(lambda x, a, b: a * maximum(log(b), -5), (0, 2, 0), -10, (-5, 0)),
    "power by logs": Row(lambda x, a, b: b * exp(a * log(x)), (0, 2, 3), 0, (0, 0)),
    "root of no forcing": Row(lambda x, a, b: a * b + sqrt(a * x), (0, 2, 3), 6, (3, 2)),
    "root of a threshold": Row(lambda x, a, b: sqrt(maximum(b - a, 0)), (0, 2, 1), 0, (0, 0)),
    "root of zero": Row(lambda x, a, b: a * sqrt(b), (0, 2, 0), 0, (0, 0)),
    "root of four": Row(lambda x, a, b: a * sqrt(b), (0, 2, 4), 4, (2, 0.5)),
    "root of a long constant": Row(lambda x, a, b: a + sqrt(x - THIRDS), (THIRDS, 1, 0), 1, (1, 0)),
    "tanh of zero": Row(lambda x, a, b: tanh(a * b), (0, 2, 0), 0, (0, 2)),
    "tanh saturates": Row(lambda x, a, b: tanh(a * b), (0, -900, 1), -1, (0, 0)),
    "tanh of inf": Row(lambda x, a, b: b * tanh(a / x), (0, 2, 3), 3, (0, 1)),
    "maximum at a tie": Row(lambda x, a, b: maximum(a, b), (0, 2, 2), 2, (0, 1)),
    "minimum at a tie": Row(lambda x, a, b: minimum(b, a), (0, 2, 2), 2, (1, 0)),
    "maximum of itself": Row(lambda x, a, b: maximum(a, a), (0, 2, 0), 2, (1, 0)),
    "far bound": Row(lambda x, a, b: minimum(a * b, 10**20), (0, 0.1, 3), 0.3, (3, 0.1)),
    "no bound": Row(lambda x, a, b: maximum(minimum(a, np.inf), -np.inf), (0, 2, 0), 2, (1, 0)),
    "clipped": Row(lambda x, a, b: minimum(maximum(b, 0), a), (0, 2, 5), 2, (1, 0)),
    "capped ratio": Row(lambda x, a, b: b * minimum(a / x, 1), (0, 2, 3), 3, (0, 1)),
    "absolute value": Row(lambda x, a, b: abs(a - b), (0, 1, 3), 2, (-1, 1)),
    "threshold power": Row(lambda x, a, b: maximum(x - 3 * a, 0) ** 1.5, (0.1, 1.1, 0), 0, (0, 0)),
    "zero to a power": Row(lambda x, a, b: b * x**a, (0, 2, 3), 0, (0, 0)),
    "zero to a small power": Row(lambda x, a, b: (x / b) ** a, (0, 0.5, 3), 0, (0, 0)),
    "zero to the first": Row(lambda x, a, b: b**a, (0, 1, 0), 0, (0, 1)),
    "zero to the zeroth": Row(lambda x, a, b: b**a, (0, 0, 0), 1, (0, 0)),
    "constant zero to a power": Row(lambda x, a, b: b + 0**a, (0, 2, 3), 3, (0, 1)),
    "two to a power": Row(lambda x, a, b: b**a, (0, 3, 2), 8, (8 * LN2, 12)),
    "constant to a power": Row(lambda x, a, b: 2**a, (0, 3, 0), 8, (8 * LN2, 0)),
    "Hill at zero": Row(lambda x, a, b: x**a / (b**a + x**a), (0, 2, 3), 0, (0, 0)),
    "Hill upside down": Row(lambda x, a, b: 1 / (1 + (b / x) ** a), (0, 2, 3), 0, (0, 0)),
    "Hill at half": Row(lambda x, a, b: 1 / (1 + (b / x) ** a), (3, 2, 3), 0.5, (0, -1 / 6)),
    "negative cubed": Row(lambda x, a, b: b**3, (0, 0, -2), -8, (0, 12)),
    "negative to 2.0": Row(lambda x, a, b: b**2.0, (0, 0, -3), 9, (0, -6)),
    "negative to 11": Row(lambda x, a, b: b**11, (0, 0, -1), -1, (0, 11)),
    "negative to -2": Row(lambda x, a, b: b**-2, (0, 0, -2), 0.25, (0, 0.25)),
    "negative to a parameter": Row(lambda x, a, b: b**a, (0, 2, -3), 9, (0, -6)),
    "negative constant": Row(lambda x, a, b: b * (-2) ** a, (0, 3, 1), -8, (0, -8)),
    "zero over a number": Row(lambda x, a, b: b / a, (0, 2, 0), 0, (0, 0.5)),
    "over infinity": Row(lambda x, a, b: b / (1 + a / sqrt(x)), (0, 2, 3), 0, (0, 0)),
    "whole numbers divided": Row(lambda x, a, b: a / 3 + b // 2, (0, 1, 5), 7 / 3, (1 / 3, 0)),
    "remainder": Row(lambda x, a, b: a * (b % 1), (0, 2, -0.25), 1.5, (0.75, 2)),
    "plain numbers": Row(
        lambda x, a, b: a * exp(-1) * log(2) * sqrt(4) + b * maximum(tanh(0), minimum(1, 2)),
        (0, 1, 1),
        2 * LN2 / E + 1,
        (2 * LN2 / E, 1),
    ),
    "NumPy scalars": Row(
        lambda x, a, b: sqrt(np.float32(4)) * a ** np.int64(2) + maximum(b, np.array(0.5)),
        (0, 3, 1),
        19,
        (12, 1),
    ),
    "arrays of numbers": Row(
        lambda x, a, b: sum(a * sqrt(np.array([4, 9]))), (0, 2, 0), 10, (5, 0)
    ),
    "arrays of symbols": Row(
        lambda x, a, b: exp(np.array([a, b])).sum() + minimum((a, b), [1, -1]).sum(),
        (0, 0, 1),
        E,
        (2, E),
    ),
}
COUNT = len(ROWS)
X, A, B = np.array([row.at for row in ROWS.values()], float).T


def equations(u, past, forcing, p):
    terms = [row.rate(p["x"][i], p["a"][i], p["b"][i]) for i, row in enumerate(ROWS.values())]
    return [p["weight"] @ terms]


SYSTEM = dde.System(equations, 1, dict.fromkeys(("x", "a", "b", "weight"), (COUNT,)))


def after_a_year(a, b, weight, engine):
    params = {"x": X, "a": a, "b": b, "weight": weight}
    return dde.solve(SYSTEM, dde.schedule(SYSTEM, 0, [1], 1.0), params, 0, engine=engine)[0, 0]


def rate_in_jax(a, b, weight, _):
    """What the jax engine steps by. Its gradient compiles four times sooner than a solve's."""
    params = SYSTEM.flatten({"x": X, "a": a, "b": b, "weight": weight})
    return SYSTEM.evaluate(np.zeros(1), None, [], params)[0]


def by_name(values):
    return dict(zip(ROWS, map(float, values), strict=True))


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_values_at_the_edges(engine):
    found = jax.vmap(lambda weight: after_a_year(A, B, weight, engine))(np.eye(COUNT))
    expected = by_name(row.value for row in ROWS.values())
    assert by_name(found) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(("engine", "rate"), [("native", after_a_year), ("jax", rate_in_jax)])
def test_gradients_at_the_edges(engine, rate):
    found = jax.jit(jax.grad(rate, (0, 1)), static_argnums=3)(A, B, np.ones(COUNT), engine)
    for i, slopes in enumerate(found):
        expected = by_name(row.slopes[i] for row in ROWS.values())
        assert by_name(slopes) == pytest.approx(expected, rel=1e-12, abs=1e-14)


def test_the_jax_engine_keeps_its_second_derivatives_of_powers():
    system = dde.System(lambda u, past, forcing, p: [u[0] ** p["h"]], 1, {"h": ()})

    @jax.jit
    def curvature(x):
        return jax.hessian(lambda h: system.evaluate([x], None, [], [h])[0])(3.0)

    assert [curvature(0.0), curvature(2.0)] == pytest.approx([0, 8 * LN2**2])


def test_a_ratio_in_a_ratio_has_a_slope_where_its_forcing_is_zero():
    system = dde.System(lambda u, past, f, p: [1 / (1 + p["k"] / f[0])], 1, {"k": ()}, 1)
    slopes = jax.jit(jax.grad(lambda k, cod: system.evaluate([0.0], None, [cod], [k])[0]))
    assert [slopes(2.0, 0.0), slopes(2.0, 2.0)] == pytest.approx([0, -1 / 8])


def seasonal(u, past, forcing, p):
    return [forcing[0] ** 1.5, maximum(past(0.5)[0] - 9.1, 0) ** 1.5]


@pytest.mark.parametrize("engine", [*dde.ENGINES, "jitcdde without a compiler"])
def test_forcing_that_touches_zero_never_falls_below_it(engine, monkeypatch):
    if engine not in dde.ENGINES:

        def no_compiler(system):
            raise CompilerError

        monkeypatch.setattr(jitcdde_engine, "load", no_compiler)
    # Each has a system of its own name, since integrators are kept.
    system = dde.System(seasonal, 2, {"unused": ()} if engine not in dde.ENGINES else {}, 1)
    plan = dde.schedule(system, 2000, [2003], 0.01, [([2000.3, 2001, 2002.3], [0, 0.7, 0])])

    found = dde.solve(system, plan, {"unused": 0}, [0, 0], engine=engine.split()[0])

    np.testing.assert_allclose(found[0], [2 * 0.7**1.5 / 2.5, 0], rtol=1e-5)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_a_root_of_a_negative_number_is_undefined_on_every_engine(engine):
    system = dde.System(seasonal, 2, {}, 1)
    plan = dde.schedule(system, 0, [0.5, 2], 0.1, [([0, 1, 1], [1, 1, -1])])

    found = dde.solve(system, plan, {}, [0, 0], engine=engine)[:, 0]

    np.testing.assert_allclose(found, [0.5, np.nan])


@pytest.mark.parametrize(
    "rate", [lambda u: u / 0, lambda u: u * sqrt(-1), lambda u: u * (-8) ** 0.5]
)
def test_a_constant_that_is_no_real_number_is_refused(rate):
    with pytest.raises(InputError, match="no real number"):
        dde.System(lambda u, past, forcing, p: [rate(u[0])], 1, {})
