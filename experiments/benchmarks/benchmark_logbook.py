"""Read a logbook of 200,000 trips, and set the CPU time against that of pandas' own reader."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab

TRIPS, YEARS = 200_000, np.arange(2000, 2025)


def write_stock(folder: Path) -> None:
    rng = np.random.default_rng(0)
    days = pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1]}-12-31")
    trips = {
        "date": np.sort(rng.choice(days[days.month.isin(range(4, 9))], TRIPS)),
        "trip": np.arange(TRIPS),
        "vessel": np.char.add("V", rng.integers(100, 200, TRIPS).astype(str)),
        "port": rng.choice(["Glace Bay", "Louisbourg", "Canso"], TRIPS),
        "catch_kg": rng.lognormal(5, 0.8, TRIPS).round(1),
    }
    pd.DataFrame(trips).to_csv(folder / "logbook.csv", index=False)
    survey = {"year": YEARS, "survey_t": rng.integers(9000, 15000, len(YEARS))}
    pd.DataFrame(survey).to_csv(folder / "survey.csv", index=False)


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stock(folder)
        jobs = (lambda: ddecrab.load_stock(folder), lambda: pd.read_csv(folder / "logbook.csv"))
        ours, pandas = np.min([list(map(cpu_seconds, jobs)) for _ in range(5)], axis=0)
    print(f"{TRIPS:,} trips: {ours:.2f} s, {ours / pandas:.0f} times pandas.read_csv")
