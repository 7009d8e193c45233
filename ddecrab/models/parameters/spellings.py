"""Other ways to state a prior than by the arguments of its distribution."""

import math
from collections.abc import Mapping
from typing import Any

_Z_95 = 1.959963984540054


def in_usual_terms(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Turn a prior that is given by its CV, its 95% range, or a lognormal's mean, into ours."""
    own, dist = dict(entry), entry.get("dist")
    cv: Any = own.pop("cv", None)
    ends: Any = own.pop("range", None)
    if cv is None and ends is None and (dist != "lognormal" or own.get("mean") is None):
        return entry
    if dist not in ("normal", "lognormal", "beta") or (ends is not None and dist == "beta"):
        raise ValueError("cv is for a normal, lognormal or beta prior, and range for the first two")
    if ends is not None:
        numbers = isinstance(ends, list | tuple) and all(isinstance(x, int | float) for x in ends)
        if (
            not numbers
            or len(ends) != 2
            or ends[0] >= ends[1]
            or (dist != "normal" and ends[0] <= 0)
        ):
            raise ValueError("range is [low, high], both above zero for a lognormal")
        if cv is not None or own.keys() & {"mean", "median", "sd"}:
            raise ValueError("range takes the place of the centre and the spread")
        low, high = ends if dist == "normal" else map(math.log, ends)
        centre = (
            {"mean": (low + high) / 2}
            if dist == "normal"
            else {"median": math.exp((low + high) / 2)}
        )
        return own | centre | {"sd": (high - low) / (2 * _Z_95)}
    given = [x for x in (cv, own.get("mean"), own.get("sd")) if x is not None]
    if not all(isinstance(x, int | float) and x > 0 for x in given) or (cv and "sd" in own):
        raise ValueError("give a cv or an sd above zero, but not both, and a mean above zero")
    if dist == "lognormal":
        sd: Any = math.sqrt(math.log1p(cv**2)) if cv else own.get("sd")
        if "mean" in own and ("median" in own or not sd):
            raise ValueError("a lognormal prior takes a mean or a median, and a cv or an sd")
        if "mean" in own:
            own["median"] = own.pop("mean") / math.exp(sd**2 / 2)
        return own | {"sd": sd}
    if "mean" not in own:
        raise ValueError(f"a {dist} prior with a cv needs a mean")
    if dist == "normal":
        return own | {"sd": cv * own["mean"]}
    mean = own.pop("mean")
    if (size := (1 - mean) / (mean * cv**2) - 1) <= 0:
        raise ValueError("no beta distribution has this mean and cv")
    return own | {"a": mean * size, "b": (1 - mean) * size}
