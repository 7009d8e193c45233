"""Refit each model every year to a true stock of its own kind, and see how well it follows it.

python experiments/benchmarks/refitted_models.py [WORD ...]

With words, only the fits whose arguments hold one of them are run. All take half an hour.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from benchmark_tools import command_cost

# The arguments of the fit, the model, the rule, the replicates and the years.
TRIALS = [
    ("ebs-2020", "ebs-two-sex", "tier3", 24, 10),
    ("ebs-2020", "ebs-state-space", "tier4", 24, 10),
    ("ebs-2023-males", "ebs-research", "tier4", 24, 10),
    ("gmacs-bbrkc --preset published", "ebs-gmacs", "tier3", 24, 10),
    ("gmacs-snow --preset published", "ebs-gmacs", "tier3", 24, 10),
    ("nens", "logistic-dde", "dfo", 6, 4),
    ("nens", "six-stage", "dfo", 6, 4),
    ("nens", "ecosystem", "dfo", 6, 4),
]


def row(stock: str, model: str, rule: str, replicates: int, years: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        out, cache = Path(name) / "fit", Path(name) / "cache"
        command_cost(["fit", *stock.split(), f"--model={model}", f"--out={out}", "--quiet"], cache)
        options = {"rule": rule, "assess": model, "replicates": replicates, "years": years}
        words = [f"--{option}={value}" for option, value in options.items()]
        cost = command_cost(["evaluate", str(out), *words, "--quiet"], cache)
        overall, last = (
            pd.read_csv(out / "evaluations/1" / table).iloc[-1]
            for table in ("performance.csv", "by-year.csv")
        )
    median, low, high = (last[f"believed_over_true{end}"] for end in ("", "_q025", "_q975"))
    refits = replicates * (years - 1)
    return (
        f"| `{stock.split()[0]}` | `{model}` | `{rule}` | {refits} | {overall['failed']:.1%} "
        f"| {median:.2f} ({low:.2f} to {high:.2f}) | {round(cost.units / refits, -1):,.0f} "
        f"| {cost.seconds / 60:.1f} | {cost.peak_gb:.1f} |"
    )


if __name__ == "__main__":
    print(
        "| Stock | Model | Rule | Refits | Failed | Believed over true | Units a refit | Minutes "
        "| GB |"
    )
    for trial in TRIALS:
        if not sys.argv[1:] or any(word in " ".join(trial[:2]) for word in sys.argv[1:]):
            print(row(*trial), flush=True)
