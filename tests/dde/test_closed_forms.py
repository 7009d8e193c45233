"""Problems with known solutions, on every engine."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecrab import InputError, dde

every_engine = pytest.mark.parametrize("engine", dde.ENGINES)


def delayed_decay(lag):
    return dde.System(lambda u, past, f, p: [-p["a"] * past(lag)[0]], 1, {"a": ()})


def impulse_response(t, a, lag):
    """Solves u' = -a u(t - lag) after a unit jump at 0 from rest, by the method of steps."""
    if t < 0:
        return 0.0
    return sum((-a * (t - k * lag)) ** k / math.factorial(k) for k in range(int(t / lag) + 1))


FORCED = dde.System(lambda u, past, f, p: [f[0] - p["a"] * u[0]], 1, {"a": ()}, forcings=1)


@every_engine
@pytest.mark.parametrize("lag", [1.0, 0.7310586, 0.03])
def test_delayed_decay_from_a_constant_history(engine, lag):
    system, times = delayed_decay(lag), np.linspace(0, 4, 23)
    plan = dde.schedule(system, 0.0, times, step=0.05)

    solved = dde.solve(system, plan, {"a": 0.9}, [1.0], engine=engine)

    # A history of 1 is the unit jump, one lag earlier.
    exact = [impulse_response(t + lag, 0.9, lag) for t in times]
    np.testing.assert_allclose(solved[:, 0], exact, atol=1e-6)


@every_engine
def test_impulses_off_the_grid_together_and_at_both_ends(engine):
    system = delayed_decay(1.0)
    when = np.array([2.0, 5.0, 3.3333, 2.4142, 3.3333])
    amounts = np.array([0.5, -0.7, 1.0, -0.3, 0.25])
    times = np.array([5.0, 2.0, 2.4142, 2.9, 3.3333, 3.3333, 4.4142, 4.99])
    plan = dde.schedule(system, 2.0, times, step=0.1, impulse_times=when)

    solved = dde.solve(system, plan, {"a": 1.3}, [0.2], [0.0], amounts, engine)

    jumps = [(2.0, 0.2), *zip(when, amounts, strict=True)]
    exact = [sum(size * impulse_response(t - at, 1.3, 1.0) for at, size in jumps) for t in times]
    np.testing.assert_allclose(solved[:, 0], exact, atol=1e-6)


@given(
    when=st.lists(st.floats(0, 3), min_size=3, max_size=3),
    times=st.lists(st.floats(0, 3), min_size=2, max_size=2),
)
def test_impulses_superpose_wherever_they_fall(when, times):
    from ddecrab.dde.jitcdde_engine import integrate

    system = delayed_decay(1.0)
    when, times = np.round(when, 6), np.round(times, 6)
    plan = dde.schedule(system, 0.0, times, step=0.1, impulse_times=when)
    exact = [sum(impulse_response(t - at, 1.0, 1.0) for at in when) for t in times]

    adaptive = integrate(system, plan, np.ones(1), np.zeros(1), np.zeros(1), np.ones(3), 1e-9)
    on_grid = dde.solve(system, plan, {"a": 1.0}, [0.0], impulses=np.ones(3))

    np.testing.assert_allclose(adaptive[:, 0], exact, atol=1e-6)
    np.testing.assert_allclose(on_grid[:, 0], exact, atol=1e-6)


@every_engine
def test_forcing_is_linear_between_knots_and_flat_outside(engine):
    plan = dde.schedule(FORCED, 0.0, [0.5, 1.37, 3.0], 0.4, forcing=[([0.77, 1.97], [1.0, 3.0])])

    solved = dde.solve(FORCED, plan, {"a": 0.0}, [0.0], engine=engine)

    areas = [0.5, 0.77 + 0.6 * 1.5, 0.77 + 1.2 * 2 + 1.03 * 3]
    np.testing.assert_allclose(solved[:, 0], areas, atol=1e-7)


@every_engine
def test_a_run_of_no_length_gives_the_initial_state(engine):
    system = delayed_decay(1.0)
    plan = dde.schedule(system, 1.0, [1.0], 0.1, impulse_times=[1.0])
    assert dde.solve(system, plan, {"a": 1.0}, [2.0], impulses=[0.5], engine=engine) == 2.5


@every_engine
def test_gradient_of_the_closed_form(engine):
    system = delayed_decay(1.0)
    plan = dde.schedule(system, 0.0, [2.0], 0.1)

    slope = jax.grad(lambda a: dde.solve(system, plan, {"a": a}, [1.0], engine=engine)[0, 0])(0.8)

    assert slope == pytest.approx(-2 + 0.8, abs=1e-9)  # u(2) = 1 - 2a + a²/2


@every_engine
def test_a_blow_up_is_not_finite(engine):
    system = dde.System(lambda u, past, f, p: [u[0] ** 2], 1, {})
    plan = dde.schedule(system, 0.0, [0.5, 3.0], 0.02)

    solved = dde.solve(system, plan, {}, [1.0], engine=engine)

    assert solved[0, 0] == pytest.approx(2.0, abs=1e-5)
    assert not np.isfinite(solved[1, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dde.schedule(delayed_decay(1e-9), 0, [10], 0.1), "shortest lag"),
        (lambda: delayed_decay(-1.0), "at least zero"),
        (lambda: dde.System(lambda u, past, f, p: [past(u[0])[0]], 1, {}), "constant"),
        (lambda: dde.System(lambda u, past, f, p: [u[0] if u[0] > 0 else 0], 1, {}), "maximum"),
        (lambda: dde.System(lambda u, past, f, p: [u[0]], 2, {}), "1 rates for 2 states"),
        (lambda: dde.schedule(FORCED, 0, [-1], 0.1, [([0], [1])]), "before the start"),
        (lambda: dde.schedule(FORCED, 0, [1], 0.1), "needs 1 forcing"),
        (lambda: dde.schedule(FORCED, 0, [1], 0.1, [([1, 0], [1, 1])]), "must increase"),
        (lambda: dde.schedule(FORCED, 0, [1], 0.1, [([0], [1])], [0.5], 1), "from 0 to 0"),
        (
            lambda: dde.solve(FORCED, dde.schedule(delayed_decay(1), 0, 1, 1), {"a": 1}, 1),
            "not fit",
        ),
    ],
)
def test_unusable_problems_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("engine", dde.ENGINES)
@pytest.mark.parametrize("gap", [0, 1e-10])
def test_a_step_in_the_forcing_is_a_true_step(engine, gap):
    # u' = f, with f from 0 to 1 at 2002, and then falling by 1 a year; v' = u(t - 0.45).
    system = dde.System(lambda u, past, f, p: [f[0], past(0.45)[0]], 2, {}, forcings=1)
    forcing = [([2000, 2002, 2002 + gap, 2003], [0, 0, 1, 0.0])]
    plan = dde.schedule(system, 2000, [2002, 2003], 0.1, forcing, impulse_times=[2002])

    found = dde.solve(system, plan, {}, [0.0, 0.0], impulses=[2.0], engine=engine, tolerance=1e-10)

    late = 2 * 0.55 + 0.55**2 / 2 - 0.55**3 / 6
    np.testing.assert_allclose(found, [[2, 0], [2.5, late]], atol=1e-7)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_steps_at_either_end_count_only_inside_the_run(engine):
    system = dde.System(lambda u, past, f, p: [f[0]], 1, {}, forcings=1)
    plan = dde.schedule(system, 0, [1], 0.3, [([0, 0, 1, 1], [9, 1, 3, 9.0])])
    assert float(dde.solve(system, plan, {}, [0.0], engine=engine)[0, 0]) == pytest.approx(2)


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_a_step_too_long_for_the_rates_is_a_warning(engine, recwarn):
    system = dde.System(lambda u, past, f, p: [-p["rate"] * u[0]], 1, {"rate": ()})

    def decayed(step):
        plan = dde.schedule(system, 0, [1.0], step)
        return float(dde.solve(system, plan, {"rate": 50.0}, [1.0], engine=engine)[0, 0])

    assert abs(decayed(0.01)) < 1e-20 and not recwarn.list
    with pytest.warns(UserWarning, match="too long for this system's rate of 50.* at most 0.01"):
        assert decayed(0.1) > 1e11
