"""Is the sampler honest on Neal's funnel? No run with a wrong tail should pass unwarned.

python experiments/areas/funnel.py [SEEDS]

v is normal with sd 2.5, and two more parameters are normal with variance exp(v). A tail is wrong
if the share of draws under v's true 2.5% point is not between 1.25% and 3.75%.
"""

import sys

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from ddecrab.inference.sampling.nuts import SamplerSettings, sample
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.settings import Settings


class Funnel(Model):
    expect = series = reference_points = project = None

    def prepare(self) -> None:
        self.data = np.float64(self.stock)  # the sd of v
        self.parameters = {"v": Parameter(0.0), "x": Parameter(np.zeros(2))}

    def terms(self, params: Params) -> Params:
        v, x = params["v"], params["x"]
        return {"v": (v / self.data) ** 2 / 2, "x": jnp.sum(x**2 * jnp.exp(-v) + v) / 2}


def main(seeds: int) -> None:
    print("| sd of v | target_accept | Not converged | Warned | Silent | Silent, wrong tail |")
    print("|---|---|---|---|---|---|")
    for sd, target_accept in ((2.5, 0.85), (2.5, 0.95), (2.5, 0.99), (1.5, 0.85), (0.5, 0.85)):
        counts = np.zeros(4, int)
        for seed in range(seeds):
            settings = SamplerSettings(target_accept=target_accept)
            run = sample(Funnel(sd, Settings()), settings, seed, progress=False)
            wrong = abs(np.mean(run.draws[..., 0] < sd * ndtri(0.025)) - 0.025) > 0.0125
            silent = run.converged and not run.warnings
            counts += (not run.converged, run.converged and not silent, silent, silent and wrong)
        print(f"| {sd} | {target_accept} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
