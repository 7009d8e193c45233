"""The three engines against each other on NENS, and the grid's order of convergence."""

import jax
import numpy as np
from benchmark_tools import nens_mode
from jax.flatten_util import ravel_pytree

from ddecrab import dde
from ddecrab.models.catalogue import build_model

if __name__ == "__main__":
    model, params = nens_mode()
    params = {name: 0.97 * value for name, value in params.items()}  # no slope is zero here
    native, oracle = (
        ravel_pytree(
            jax.value_and_grad(build_model("six-stage", model.stock, engine=engine).objective)(
                params
            )
        )[0]
        for engine in ("native", "jax")
    )
    print(
        f"native against jax, value and gradient: {np.abs(native / oracle - 1).max():.1g} relative"
    )

    rates, initial, history, K = model.inputs(params)[:4]
    inputs = (rates, initial, history, -model.data.landed / K)
    reference = dde.solve(
        model.layout.system, model.data.fortnightly.plan, *inputs, "jitcdde", 1e-12
    )
    steps = [0.1 / 2**halvings for halvings in range(4)]
    errors = []
    for step in steps:
        plan = build_model(
            "six-stage", model.stock, config={"step_years": step}
        ).data.fortnightly.plan
        errors.append(np.abs(dde.solve(model.layout.system, plan, *inputs) - reference).max())
        print(f"step {step:g}: {errors[-1]:.2g} from jitcdde")
    print(f"order {np.polyfit(np.log(steps), np.log(errors), 1)[0]:.2f}")
