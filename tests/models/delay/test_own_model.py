"""A user's own delay model, through every verb."""

import json
import math
import re
import shutil
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import DelayModel, InputError, dde
from ddecrab.cli import main
from ddecrab.models.catalogue import build_model

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "experiments" / "own_model.py"
PRIOR = {"dist": "lognormal", "median": 0.4, "sd": 0.75}


def logistic(u, past, forcing, p):
    return p.r * dde.maximum(u.b, 0) * (1 - u.b)


def own(equations=logistic, **changes):
    given = {"states": "b", "parameters": {"r": PRIOR}, "surveys": {"biomass": "b"}}
    return DelayModel(equations, **given | changes)


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "fit"
    assert run("fit", "example", "--model", f"{EXAMPLE}:model", "--out", folder, "--quiet") == 0
    return folder


def test_the_manual_shows_the_example_which_is_short_and_public():
    source, manual = EXAMPLE.read_text(), (ROOT / "docs/own-model.md").read_text(encoding="utf-8")

    assert len(source.splitlines()) <= 60
    assert set(re.findall(r"ddecrab\.(\w+)", source)) <= set(ddecrab.__all__)
    assert source[source.index("def crab") : source.index("\nif __name__")] in manual


def test_the_example_is_projected_checked_swept_on_workers_and_reported(fitted):
    model = ("--model", f"{EXAMPLE}:model", "--quiet")

    assert run("project", fitted, "--catch", "0,0.5", "--habitat", "0.9", *model) == 0
    assert run("check", fitted, "--retro", 1, "--hindcast", 1, "--priors", *model) == 0
    sweep = ("--vary", "attack=0:1", "--design", "random", "--samples", 200, "--workers", 2)
    assert run("sweep", fitted, *sweep, *model) == 0
    assert run("report", fitted) == 0

    sets = pd.read_csv(next(fitted.glob("sweeps/*/sweep.csv"))).sort_values("attack")
    assert sets["unfished_biomass_kt"].is_monotonic_decreasing
    page = (fitted / "report.html").read_text(encoding="utf-8")
    for heading in ("Two stages with predation", "Catch options", "Retrospective", "attack"):
        assert heading in page
    assert json.loads((fitted / "summary.json").read_text())["diagnostics"]["solver_error"] < 1e-4


def test_a_stored_fit_has_no_code_and_opens_without_the_model(fitted, capsys):
    stored = (fitted / "fit.nc").read_bytes()
    assert b"own_model" not in stored and b"past(" not in stored

    fit = ddecrab.load_fit(fitted)

    for name in ("parameters", "series"):
        pd.testing.assert_frame_equal(getattr(fit, name), pd.read_csv(fitted / f"{name}.csv"))
    for verb in ("project", "check", "sweep"):
        assert run(verb, fitted) == 2
        assert "--model FILE.py:NAME" in capsys.readouterr().err


def test_neither_a_stock_nor_a_result_can_name_a_file_to_run(fitted, tmp_path, example):
    (file := tmp_path / "marker.py").write_text("open(__file__ + '.ran', 'w').close()")
    shutil.copy(fitted / "fit.nc", tmp_path)
    with h5py.File(tmp_path / "fit.nc", "r+") as stored:
        stored.attrs["model"] = f"{file}:model"
    stock = ddecrab.IndexStock("named", example.tables, {"model": f"{file}:model"})

    for opening in (lambda: ddecrab.load_fit(tmp_path), lambda: ddecrab.fit(stock)):
        with pytest.raises(InputError, match="Unknown model"):
            opening()
    assert not list(tmp_path.glob("*.ran"))


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [
        ("past(5)", "past(6)", "equations"),
        ("2012", "2013", "forcing"),
        ('"M2": "rec', '"M3": "rec', "surveys"),
    ],
)
def test_an_edited_model_is_not_taken_for_the_fitted_one(fitted, tmp_path, old, new, what):
    (file := tmp_path / "edited.py").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"its {what} differ"):
        ddecrab.project(fitted, model=f"{file}:model")


def test_an_edit_is_never_answered_from_stored_jobs(tmp_path):
    def unfished_kt(level):
        model = own(lambda u, past, forcing, p: [p.r * (level - u.b)])
        options = {"vary": {"r": [2, 3]}, "design": "grid", "out": tmp_path, "progress": False}
        table = ddecrab.sweep(
            "example", model=model, config={"parameters": {"K": 10}}, **options
        ).table
        return table["unfished_biomass_kt"][0]

    assert [unfished_kt(1), unfished_kt(1 + 1e-6)] == pytest.approx([10, 10.00001], rel=1e-8)


def test_the_logistic_equation_written_by_a_user_fits_as_ours_does():
    options = {"method": "mle", "progress": False}
    model = own(msy=lambda p: (0.5, p.r / 2))

    theirs, ours = (ddecrab.fit("example", model=one, **options) for one in (model, "logistic-dde"))

    assert theirs.summary["objective"] == pytest.approx(ours.summary["objective"], abs=1e-6)
    assert theirs.advice == pytest.approx(ours.advice, rel=1e-4)
    tables = [
        ddecrab.project(fit, f_msy=1, draws=50, progress=False).table for fit in (theirs, ours)
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-3)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_landings_come_from_the_fished_states_in_proportion(engine, example):
    model = own(
        lambda u, past, forcing, p: dict.fromkeys(("small", "large", "spared"), 0),
        states=["spared", "small", "large"],
        fished=["small", "large"],
        parameters={"K": 40, "u0": [1, 0.25, 0.75]},
        surveys={"biomass": ["small", "large"]},
        settings={"census": 1.0},
    )

    series = ddecrab.simulate("example", model=model, engine=engine).series
    last = series.groupby("quantity")["estimate"].last()

    left_kt = 40 - example.catch_kt().sum()
    found = last[[f"biomass_{name}_kt" for name in ("spared", "small", "large")]]
    np.testing.assert_allclose(found, [40, left_kt / 4, 3 * left_kt / 4], rtol=1e-6)
    assert last["footprint"] == pytest.approx(1 - left_kt / 40)


def test_surveys_see_what_the_model_says_and_crab_are_weighed(example):
    model = own(
        lambda u, past, forcing, p: [0, 0],
        states=["adults", "young"],
        parameters={"share": 0.5, "K": 1e8, "q": 1, "u0": [1, 0.4]},
        surveys={"biomass": "young", "M2": lambda u, p: p.share * u.young},
        in_numbers=True,
    )
    prepared = build_model(model, example, engine="jax")
    params = {name: one.start for name, one in prepared.parameters.items()}

    rows = prepared.observations.assign(expected=jax.jit(prepared.predict)(params).expected)

    counted, weighed = (rows[rows["measures"] == name] for name in ("M2", "biomass"))
    kg = example.mean_weight_kg(weighed["time"]) / example.mean_weight_kg(example.years).mean()
    np.testing.assert_allclose(counted["expected"], 2e7, rtol=1e-4)
    np.testing.assert_allclose(weighed["expected"], 4e7 * kg, rtol=1e-4)


def test_a_habitat_scenario_leaves_other_forcing_alone():
    model = own(
        lambda u, past, forcing, p: [5 * (forcing.food * (1 + 0 * forcing.room) - u.b)],
        forcing={"room": "habitat", "food": ([2000, 2010, 2010], [1, 1, 2])},
        parameters={"K": 10},
    )
    table = ddecrab.sweep("example", model=model, vary={"habitat": [0.5, 2]}, progress=False).table
    np.testing.assert_allclose(table["unfished_biomass_kt"], 20)


def test_a_fit_warns_if_k_is_not_the_size_of_the_stock():
    model = own(lambda u, past, forcing, p: [p.r * (5 - u.b)], parameters={"r": PRIOR, "u0": 5})
    fit = ddecrab.fit("example", model=model, method="mle", progress=False)
    assert any("5 times K" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("equations", "changes", "message"),
    [
        (lambda u, past, f, p: [p.r, p.r], {}, "2 rates for 1 states"),
        (lambda u, past, f, p: None, {}, "return a list"),
        (lambda u, past, f, p: {"B": p.r}, {}, r"rates are for \['B'\]"),
        (lambda u, past, f, p: [p.r if u.b > 1 else 0], {}, r"own_model.py, line \d+\).*branch"),
        (lambda u, past, f, p: [p.r * max(u.b, 0)], {}, "may not branch"),
        (lambda u, past, f, p: [p.r * (u.b > 1)], {}, "may not branch"),
        (lambda u, past, f, p: [0 if u.b == 0 else p.r], {}, "branch on a state"),
        (lambda u, past, f, p: [p.r if f.x else 0], {"forcing": {"x": "habitat"}}, "branch"),
        (lambda u, past, f, p: [np.exp(p.r)], {}, "not those of NumPy or math"),
        (lambda u, past, f, p: [math.exp(p.r)], {}, "not those of NumPy or math"),
        (lambda u, past, f, p: [past(p.r * u.b).b], {}, "lag must be a constant"),
        (lambda u, past, f, p: [p.r * p["m"]], {}, "'m' has no prior"),
        (lambda u, past, f, p: [p.r * u.b / p.K], {}, "shares of K already"),
        (lambda u, past, f, p: [p.r * u.B], {}, "no state 'B'. Did you mean 'b'"),
        (lambda u, past, f, p: [p.r * f[0]], {}, "no forcing 0"),
        (lambda u, past, f, p: [u.b], {}, "Nothing uses the parameter 'r'"),
        (logistic, {"parameters": {"r": None}}, "r has no prior"),
        (logistic, {"parameters": {"r": {"start": 1, "lower": 0}}}, "r has no prior"),
        (logistic, {"parameters": {"r": {"dist": "lognormal", "sd": 1}}}, "mean or median"),
        (logistic, {"parameters": {"r": {"dist": "gamma"}}}, "parameters.r.dist"),
        (logistic, {"parameters": ["r"]}, "must be a dict"),
        (logistic, {"states": 1}, "by its name"),
        (logistic, {"fished": "B"}, "Unknown state 'B'"),
        (logistic, {"surveys": {"cpue": "b"}}, r"no such index.*'M2' \(of M2\)"),
        (logistic, {"forcing": {"x": ([1, 2], [1])}}, "forcing 'x' is unusable"),
        (logistic, {"forcing": {"x": "cod"}}, "source of the forcing x"),
        (logistic, {"settings": {"step_year": 1}}, "Did you mean 'step_years'"),
    ],
)
def test_a_mistake_gets_a_plain_message(equations, changes, message):
    with pytest.raises(InputError, match=message):
        ddecrab.fit("example", model=own(equations, **changes))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (None, "model", "There is no file"),
        ("x = 1\ny = z", "model", "line 2: NameError"),
        ("def f(:", "model", "SyntaxError"),
        ("model = 1", "model", "makes no model"),
        (EXAMPLE.read_text(), "modle", "Did you mean 'model'"),
    ],
    ids=["absent", "failing", "unreadable", "empty", "misspelt"],
)
def test_a_file_without_its_model_is_bad_input(text, name, message, tmp_path, capsys):
    if text:
        (tmp_path / "mine.py").write_text(text)

    assert (
        run("fit", "example", "--model", f"{tmp_path}/mine.py:{name}", "--out", tmp_path / "x") == 2
    )
    assert message in capsys.readouterr().err
