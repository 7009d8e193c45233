"""Meyer and Millar's model of albacore in JAGS, the sampler under JABBA, and in ddecrab."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark_tools import Cost, albacore_command, albacore_file, command_cost, cost_of

import ddecrab
from ddecrab.inference.sampling.mixing import mixing

# The model and priors of meyer-millar.toml. JAGS takes precisions for standard deviations.
MODEL = """model {
  K ~ dlnorm(5.042905, 3.7603664) T(10, 1000)
  r ~ dlnorm(-1.38, 3.845) T(0.01, 1.2)
  log_q ~ dunif(log(0.01), log(2))
  process ~ dgamma(3.785518, 0.010223)
  survey ~ dgamma(1.708603, 0.008613854)
  b[1] ~ dlnorm(0, process)
  for (t in 2:length(catch)) {
    b[t] ~ dlnorm(log(max(b[t-1] + r * b[t-1] * (1 - b[t-1]) - catch[t-1] / K, 0.001)), process)
  }
  for (t in 1:length(catch)) { cpue[t] ~ dlnorm(log_q + log(K * b[t]), survey) }
}
"""
# Two chains of 30,000, less 5,000 and thinned by 5, as JABBA runs them by default.
SCRIPT = """model in model.bug
data in data.R
compile, nchains(2)
parameters in start1.R, chain(1)
parameters in start2.R, chain(2)
initialize
update 5000
monitor K, thin(5)
update 25000
coda *
"""


def _line(label: str, capacity_kt: np.ndarray, cost: Cost) -> str:
    ess = mixing(capacity_kt[..., None]).ess[0]
    return (
        f"{label}: {cost.seconds:.1f} s ({cost.units:,.0f} units), median K "
        f"{np.median(capacity_kt):.0f} kt, {ess:.0f} effective draws of K, or "
        f"{ess / cost.cpu_seconds:.0f} in a CPU second"
    )


def against_jags() -> None:
    if not shutil.which("jags"):
        print("JAGS is not installed, and so is not timed.")
        return
    table = pd.read_csv(albacore_file())
    data = (f"{name} <- c({', '.join(map(str, table[name]))})\n" for name in ("catch", "cpue"))
    files = {"model.bug": MODEL, "run.cmd": SCRIPT, "data.R": "".join(data)}
    for chain, capacity_kt in ((1, 200), (2, 350)):
        files[f"start{chain}.R"] = (
            f'K <- {capacity_kt}\n.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {chain}\n'
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text)
        cost = cost_of(["jags", "run.cmd"], cwd=folder)
        draws = [np.loadtxt(folder / f"CODAchain{chain}.txt")[:, 1] for chain in (1, 2)]
        print(_line("JAGS, with no R and no report", np.array(draws), cost))
        words = [*albacore_command(), "--quiet", "--overwrite", f"--out={folder / 'out'}"]
        cost = [command_cost(words, folder / "cache") for _ in ("empty", "warm")][1]
        draws = ddecrab.load_fit(folder / "out").samples["posterior"]["K"]
        print(_line("ddecrab, the whole command", draws, cost))
