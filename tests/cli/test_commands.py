"""The commands, as a user runs them."""

import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ddecrab
from ddecrab.cli import main
from ddecrab.runtime.files import shipped_data

pytestmark = pytest.mark.optimised

TRUTH = shipped_data() / "example-truth.toml"
HOSTILE = '<script>alert("$x^$")</script>'


def run(*arguments):
    return main([str(argument) for argument in arguments])


def series(folder, quantity):
    table = pd.read_csv(folder / "series.csv")
    return table[table["quantity"] == quantity].set_index("time")


@pytest.fixture(scope="module")
def six_stage(tmp_path_factory):
    folder = tmp_path_factory.mktemp("six-stage") / "out"
    assert run("fit", "example", "--out", folder) == 0
    return folder


@pytest.fixture(scope="module")
def logistic(tmp_path_factory):
    """A fit to the example's biomass index, exported and given a hostile name."""
    home = tmp_path_factory.mktemp("logistic")
    assert run("data", "export", "example", "--out", home / "stock") == 0
    manifest = home / "stock/stock.toml"
    manifest.write_text(manifest.read_text().replace('name = "example"', f"name = '{HOSTILE}'"))
    assert run("fit", home / "stock", "--model", "logistic", "--out", home / "out") == 0
    return home / "out"


def test_a_fit_writes_the_promised_folder(six_stage):
    summary = json.loads((six_stage / "summary.json").read_text())
    found, parameters = summary["diagnostics"], pd.read_csv(six_stage / "parameters.csv")

    assert summary["converged"] and all("priors" in w for w in summary["warnings"])
    assert found["max_rhat"] <= 1.01 and found["min_ess"] >= 400 and found["divergent_share"] < 0.01
    assert found["negative_share"] == 0 and 0 < found["solver_error"] < 1e-4
    assert list(parameters) == ["parameter", "estimate", "sd", "q025", "q50", "q975", "ess", "rhat"]
    assert len(parameters) == 42 and parameters["parameter"][0] == "K[1]"
    assert series(six_stage, "footprint").index.tolist() == list(np.arange(2000, 2024) + 0.75)
    within = pd.read_csv(six_stage / "within-year.csv")
    assert within.groupby("quantity").size()["numbers_F"] == 24 * 26
    assert within[within["quantity"].str.startswith("numbers")]["q025"].min() > 0
    assert {"biomass.png", "footprint.png", "priors.png", "chains.png"} <= {
        file.name for file in (six_stage / "figures").iterdir()
    }


def test_the_fit_finds_the_simulated_footprint(six_stage, tmp_path):
    assert run("simulate", "example", "--config", TRUTH, "--out", tmp_path / "truth") == 0

    truth, fitted = (
        series(tmp_path / "truth", "footprint")["estimate"],
        series(six_stage, "footprint"),
    )

    assert (np.abs(fitted["estimate"] - truth) < 3 * fitted["sd"]).all()
    assert json.loads((tmp_path / "truth/simulation.json").read_text())["engine"] == "jitcdde"
    unfished, fished = (
        series(tmp_path / "truth", f"{x}numbers_M1")["estimate"] for x in ("unfished_", "")
    )
    np.testing.assert_allclose(1 - fished / unfished, truth, rtol=1e-9)


def test_fit_nc_alone_gives_the_same_tables_and_report(six_stage, tmp_path):
    shutil.copy(six_stage / "fit.nc", tmp_path)
    assert run("report", tmp_path) == 0

    loaded = ddecrab.load_fit(tmp_path)
    pd.testing.assert_frame_equal(loaded.parameters, pd.read_csv(six_stage / "parameters.csv"))
    pd.testing.assert_frame_equal(loaded.series, pd.read_csv(six_stage / "series.csv"))
    assert (tmp_path / "report.html").read_bytes() == (six_stage / "report.html").read_bytes()
    posterior = xr.load_dataset(tmp_path / "fit.nc", group="posterior", engine="h5netcdf")
    assert posterior["K"].dims[:2] == ("chain", "draw") and posterior.sizes["chain"] == 8


def test_projections_keep_collapsed_draws_and_earlier_runs(six_stage, tmp_path):
    shutil.copy(six_stage / "fit.nc", tmp_path)
    assert (
        run("project", tmp_path, "--catch", "0,0.5,20", "--f", "0.3", "--years", 3, "--draws", 200)
        == 0
    )
    table = pd.read_csv(tmp_path / "projections/1/decision-table.csv").set_index(["option", "year"])
    largest = json.loads((tmp_path / "projections/1/projection.json").read_text())[
        "largest_catch_kt"
    ]

    np.testing.assert_allclose(table.filter(regex="^p_(?!collapse)").sum(axis=1), 1)
    emptied = table.loc["catch 20 kt"]
    assert (emptied["p_collapse"] == 1).all() and (emptied["p_critical"] > 0.9).all()
    assert emptied["footprint"].between(0.8, 0.99).all()  # young crab have come in by the census
    assert (table.loc["catch 0 kt", "biomass_kt"] > table.loc["catch 0.5 kt", "biomass_kt"]).all()
    np.testing.assert_allclose(table.loc["F 0.3", "fishing_mortality"], 0.3, rtol=1e-4)
    assert "Future habitat stays at its value in 2023" in (tmp_path / "report.html").read_text()

    again = ddecrab.project(tmp_path, catch=[largest, 1.05 * largest], years=3, draws=200)
    risks = (
        again.table.groupby("option", sort=False)[["p_critical", "p_collapse"]].max().max(axis=1)
    )
    assert risks.iloc[0] <= 0.1 < risks.iloc[1]
    assert sorted(path.name for path in (tmp_path / "projections").iterdir()) == ["1", "2"]


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.sources, self.text = set(), [], ""
        self.feed(page.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_pages_are_self_contained_and_keep_users_text_as_text(logistic, six_stage, tmp_path):
    assert run("report", logistic, six_stage, "--out", tmp_path / "both") == 0

    for page in map(Tags, (logistic / "report.html", tmp_path / "both/report.html")):
        assert HOSTILE in page.text and "script" not in page.names
        assert all(source.startswith(("#", "data:image/png")) for source in page.sources)
    assert pd.read_csv(tmp_path / "both/comparison.csv")["fit"].nunique() == 2
    assert (logistic / "figures/kobe.png").exists() and not (
        six_stage / "figures/kobe.png"
    ).exists()


def test_msy_follows_r_and_k_draw_by_draw(logistic):
    fit = ddecrab.load_fit(logistic)
    r, K = (fit.samples["posterior"][name] for name in ("r", "K"))
    expected = {"msy_kt": np.mean(r * K / 4), "f_msy": np.mean(r / 2), "b_msy_kt": np.mean(K / 2)}
    assert {name: fit.summary["advice"][name] for name in expected} == pytest.approx(expected)


def test_a_fit_that_fails_its_checks_says_so_first_and_exits_with_3(tmp_path, capsys):
    (tmp_path / "short.toml").write_text("sampler = { warmup = 20, draws = 10, extensions = 0 }")

    status = run(
        "fit",
        "example",
        "--model",
        "logistic",
        "--config",
        tmp_path / "short.toml",
        "--out",
        tmp_path / "out",
    )

    assert status == 3 and capsys.readouterr().out.startswith("This fit has NOT converged")
    assert not json.loads((tmp_path / "out/summary.json").read_text())["converged"]
    text = Tags(tmp_path / "out/report.html").text
    assert text.index("NOT converged") < text.index("Stock status")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit exmaple --out NEW", "Did you mean 'example'"),
        ("fit example --model logistc --out NEW", "Did you mean 'logistic'"),
        ("fit example --preset choi2022 --out NEW", "Did you mean 'choi2023'"),
        ("fit example --model ebs-gmacs --out NEW", "needs size data"),
        ("fit example --engine nativ --out NEW", "Did you mean 'native'"),
        ("fit example --method mle --out NEW", "Choose from: nuts"),
        ("fit example --seed -1 --out NEW", "seed"),
        ("fit example --config NEW --out NEW", "Cannot read"),
        ("fit example", "--out"),
        ("fit example --out FIT", "already holds results"),
        ("fit example --out FIT/figures --overwrite", "holds other files"),
        ("project NEW", "holds no fit.nc"),
        ("project FIT --catch 1;2", "commas between"),
        ("project FIT --catch 500000", "Give catches in kt"),
        ("project FIT --risk 10", "0.1 for 10%"),
        ("project FIT --habitat 0.5", "does not use habitat"),
        ("report FIT/series.csv", "not a ddecrab fit"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(arguments, message, logistic, tmp_path, capsys):
    words = arguments.replace("NEW", str(tmp_path / "new")).replace("FIT", str(logistic)).split()
    assert run(*words) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_newer_format_is_refused_by_name(logistic, tmp_path):
    tree = xr.load_datatree(logistic / "fit.nc", engine="h5netcdf")
    tree.attrs["format_version"] = 99
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(ddecrab.InputError, match=r"format version 99.*Upgrade"):
        ddecrab.load_fit(tmp_path)


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )


def test_import_and_help_load_no_heavy_library():
    program = "import sys, ddecrab.cli; ddecrab.cli.main(['fit', '--help']); print(*sys.modules)"
    result = python("-c", program)
    assert "--preset" in result.stdout and result.stderr == ""
    assert not {"jax", "pandas", "matplotlib", "numpy"} & set(
        result.stdout.splitlines()[-1].split()
    )


def test_the_wheel_runs_outside_the_checkout_without_a_compiler(tmp_path):
    root = Path(__file__).parents[2]
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=root)
    assert built.returncode == 0, built.stderr
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    variables = {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    options = {"cwd": tmp_path, "env": os.environ | variables | {"PATH": "", "CXX": ""}}

    home = python("-c", "import ddecrab; print(ddecrab.__file__)", **options)
    result = python(
        "-m", "ddecrab", "simulate", "example", "--config", TRUTH, "--out", "out", **options
    )

    assert home.stdout.startswith(str(tmp_path / "site"))
    assert result.returncode == 0 and (tmp_path / "out/report.html").exists()
    assert (
        result.stderr
        == "Warning: Using the slower jax engine, because no C++ compiler was found.\n"
    )


@pytest.mark.slow
def test_a_fit_without_a_compiler_is_still_checked_by_jitcdde(tmp_path):
    (tmp_path / "short.toml").write_text(
        "sampler = { chains = 2, warmup = 20, draws = 10, extensions = 0, max_tree_depth = 3 }"
    )
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PATH": "", "CXX": ""}
    words = ["-m", "ddecrab", "fit", "example", "--config", "short.toml", "--quiet", "--out", "out"]

    result = python(*words, cwd=tmp_path, env=os.environ | variables)

    assert result.returncode == 3 and result.stderr.count("\n") == 1, result.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["engine"] == "jax" and 0 < summary["diagnostics"]["solver_error"] < 1e-3
