"""The six equations. States are M1 (fishable males) to M5, then mature females, each over its K."""

from functools import cache, partial
from typing import Any

from ddecrab import dde
from ddecrab.models.delay.lags import Term, lag_in, shapes_of


def six_stage(
    u: Any,
    past: Any,
    H: Any,
    p: dict[str, Any],
    *,
    moult_lag: Term,
    birth_lags: tuple[Term, ...],
    floored: bool,
) -> list[Any]:
    """Return du/dt. H is each stage's habitat over its maximum, and a[i] = K[i + 1] / K[i].

    With ``floored``, crowding stops at zero. That changes no trajectory that stays above zero,
    and keeps the others, which the sampler must be able to pass through, from blowing up.
    """
    a, b, v, ω, ψ = p["a"], p["b"], p["v"], p["omega"], p["psi"]
    crowding = [dde.maximum(u[i], 0) if floored else u[i] for i in range(6)]

    W = [u[i] * (ω[i] + ψ[i] / H[i] * crowding[i]) for i in range(6)]
    T = [v[i] * past(lag_in(moult_lag, p))[i + 1] for i in range(4)]
    male_births, female_births = (
        sum(b[sex, k] * past(lag_in(lag, p))[5] for k, lag in enumerate(birth_lags))
        for sex in range(2)
    )
    return [
        T[0] * a[0] - W[0],
        T[1] * a[1] - T[0] - W[1],
        T[2] * a[2] - T[1] - W[2],
        T[3] * a[3] - T[2] - W[3],
        male_births * a[4] - T[3] - W[4],
        female_births - W[5],
    ]


@cache
def system(moult_lag: Term, birth_lags: tuple[Term, ...], floored: bool) -> dde.System:
    equations = partial(six_stage, moult_lag=moult_lag, birth_lags=birth_lags, floored=floored)
    shapes = {"a": (5,), "b": (2, len(birth_lags)), "v": (4,), "omega": (6,), "psi": (6,)}
    return dde.System(equations, 6, shapes | shapes_of(moult_lag, *birth_lags), forcings=6)
