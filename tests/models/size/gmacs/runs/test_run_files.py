"""A run is read as its author left it, and what cannot be honoured is refused with its line."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError
from ddecrab.models.catalogue import build_model
from ddecrab.stocks import load_stock, write_stock


def built(folder, preset="default", **config):
    return build_model("ebs-gmacs", load_stock(folder), preset, config)


def test_by_products_and_a_missing_list_of_files_change_nothing(king, king_folder, tmp_path):
    king.written(tmp_path, driver=None)
    (tmp_path / "king.ctl").rename(tmp_path / "model 21.CTL")
    for name in ("gmacs_in.dat", "gmacs_in.ctl", "gmacs_files_in.dat", "admodel.cov", "fmin.log"):
        (tmp_path / name).write_bytes(b"\0\1 1 2")

    stock, usual = load_stock(tmp_path), load_stock(king_folder)

    for name in ("priors", "published", "compositions"):
        pd.testing.assert_frame_equal(stock.tables[name], usual.tables[name])


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("1.0 # lambda", "0.5 # lambda", "females in MMB"),
        ("0 # stock-recruit", "1 # stock-recruit", "a stock-recruit curve"),
        ("0 0 # forms", "0 1 # forms", "females that copy male growth"),
        ("3 1 0 # growth", "5 1 0 # growth", "code 5 for the growth matrix of males"),
        ("2 0 # moult", "3 0 # moult", "the moult of males"),
        ("0 0 0 0 0 1 0 0 0 0 0 0.3 0 # M", "0 1 0 0 0 1 0 0 0 0 0 0.3 0 # M", "a spline of M"),
        ("2 6 2 # selectivity", "9 6 2 # selectivity", "lacks the form 9"),
        ("0 0 0 # named class", "3 0 0 # named class", "scaled to a named class"),
        ("0 0 0 # asymptote", "1 0 0 # asymptote", "an estimated maximum of retention"),
        ("0 1 1 0 0 0 0 0 0 0.3 # q", "1 1 1 0 0 0 0 0 0 0.3 # q", "an analytic q"),
        (
            "1 1 2 6 # likelihoods",
            "1 1 5 6 # likelihoods",
            "code 5 for the likelihood of size composition 3",
        ),
        ("0 0 0 0 # tails", "0 1 0 0 # tails", "tail compression of size composition 2"),
        (
            "18 5 40 0 0 1 2 0 0 0",
            "18 5 40 0 0 1 2 0 0 1",
            "an environmental link of growth male a",
        ),
        ("18 5 40 0 0 1 2", "18 5 40 4 2 1 2", "a gamma prior on growth male a"),
        ("18 5 40", "50 5 40", "a start outside the bounds of growth male a"),
        ("2 # initial", "1 # initial", "the initial condition"),
    ],
)
def test_an_option_that_the_model_lacks_is_refused_with_its_line(king, tmp_path, old, new, name):
    text = king.files["king.ctl"]
    line = text[: text.index(old)].count("\n") + 1

    with pytest.raises(InputError) as refusal:
        built(king.written(tmp_path, ctl=(old, new)))

    assert name in str(refusal.value)
    assert re.search(rf"king\.ctl, line {line}\b", str(refusal.value))
    assert len(load_stock(tmp_path).tables["catches"]) == 36  # the data can still be shown


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "0 # treatments",
            "1 1 1 1 2001 2012",
            "environmental treatments': ddecrab lacks the code 1",
        ),
        ("0 # treatments", "", "treatments': found 2001, .* one before it is missing"),
        ("0 0 # forms", "2 0 # forms", "recruits' sizes': ddecrab lacks the code 2"),
        ("0 0 # forms", "0 7 # forms", "'female growth': found 7"),
        ("1 1 2 6 # likelihoods", "1 1 7 6", "size composition 3': ddecrab lacks the code 7"),
        ("2 2 1 1", "2 2 -1 1", "size composition 3': ddecrab lacks the code -1"),
    ],
)
def test_a_fault_is_that_of_the_files_own_layout(king, tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        built(king.written(tmp_path, ctl=(old, new)))

    assert ("fits no layout" in str(refusal.value)) == ("lacks" not in cause)


def test_a_peel_in_the_list_of_files_is_refused(king, tmp_path):
    with pytest.raises(InputError, match=r"peel \(gmacs\.dat, line 3"):
        built(king.written(tmp_path, driver=("0 # peel", "2 # peel")))


def test_the_last_phase_fixes_later_parameters(king, tmp_path):
    model = built(king.written(tmp_path, driver=("10 -1", "2 -1")))

    assert not model.parameters["m"].free.any()
    assert model.parameters["log_retention"].free.all()


def test_a_start_file_sets_fixed_values_too(king, tmp_path):
    king.written(tmp_path, par=None)
    (tmp_path / "gmacs.pin").write_text(
        king.files["gmacs.par"].replace(" 0.2 0.5\n", " 0.25 0.5\n")
    )

    assert built(tmp_path).parameters["m"].start.tolist() == [0.25, 0.5]


def test_estimates_of_another_run_stop_only_the_preset_that_needs_them(king, tmp_path):
    king.written(tmp_path, par=("# theta:", "1 2 # theta:"))

    assert "line 5" in load_stock(tmp_path).warnings[0]
    assert built(tmp_path).published() is None
    with pytest.raises(InputError, match=r"gmacs\.par, line 5 .* 2 more follow"):
        built(tmp_path, "published")


@pytest.mark.parametrize(
    ("version", "message"),
    [("2.10.05", "knows 2.20.14 to 2.20.34"), ("2.20.17", "has the layout of 2.20.33 to 2.20.34")],
)
def test_an_unknown_or_mismatched_version_must_be_overruled(king, tmp_path, version, message):
    (king.written(tmp_path) / "Gmacsall.out").write_text(f"## GMACS Version {version}; ** A **\n")

    with pytest.raises(
        InputError, match=rf"Gmacsall\.out, line 1 names GMACS {version}.*{message}"
    ):
        built(tmp_path)
    assert "2.20.33. The settings say so" in built(tmp_path, version="2.20.33").about.notes[0]


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        ("t 1000s", "t"),
        ("Tonnes millions", "t"),
        ("1000_lbs UNKNOWN", "1000 lb"),
        ("1000_mt 1000s", ""),
        ("weight crab", ""),
    ],
)
def test_a_unit_is_believed_only_if_the_data_bear_it_out(king, tmp_path, labels, unit):
    model = built(king.written(tmp_path, driver=("t 1000s", labels)))

    assert model.about.own_weight_unit == unit
    assert ("unit of weight is not known" in "".join(model.about.warnings)) == (not unit)


def test_a_setting_of_the_other_form_is_not_passed_over(king_folder):
    with pytest.raises(InputError, match="recruit_classes is for snow crab"):
        built(king_folder, recruit_classes=3)
    with pytest.raises(InputError, match="need a run of GMACS"):
        build_model("ebs-gmacs", load_stock("example-ebs"), "published")


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("priors.csv", "male size_50,120", "male size50,120", "no row for the parameter moult"),
        ("priors.csv", "m,male,0.3", "m,mail,0.3", "no such parameter"),
        (
            "stock.toml",
            'selectivity."Pot male"',
            'selectivity."Pots male"',
            "Did you mean 'Pot male'",
        ),
    ],
)
def test_a_slip_in_the_exported_files_is_named(king_folder, tmp_path, table, old, new, message):
    path = write_stock(load_stock(king_folder), tmp_path / "tidy") / table
    path.write_text(path.read_text().replace(old, new))

    with pytest.raises(InputError, match=message):
        built(path.parent)


def mutated(text, rng):
    words = list(re.finditer(r"\S+", re.sub(r"#.*", lambda found: " " * len(found[0]), text)))
    word = words[rng.integers(len(words))]
    odd = [
        "",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "7",
        "0.5",
        "1e9",
        "-1e300",
        "x",
        "nan",
        f"{word[0]} {word[0]}",
    ]
    rest = odd[rng.integers(len(odd))] + text[word.end() :] if rng.random() < 0.9 else ""
    return text[: word.start()] + rest


@pytest.mark.parametrize("name", ["king.dat", "king.ctl", "king.prj", "gmacs.dat", "gmacs.par"])
def test_a_mutated_file_gives_a_model_or_a_message(king, tmp_path, name):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(40 if name == "king.ctl" else 12):
        (king.written(tmp_path) / name).write_text(mutated(king.files[name], rng))
        try:
            built(tmp_path, "published")
        except InputError:
            refused += 1

    assert refused > 2


@pytest.mark.parametrize("name", ["king.dat", "king.ctl", "king.prj", "gmacs.dat", "gmacs.par"])
def test_a_file_that_is_cut_short_is_refused_with_its_line(king, tmp_path, name):
    (king.written(tmp_path) / name).write_text(king.files[name][: 3 * len(king.files[name]) // 4])

    with pytest.raises(InputError, match=rf"{name}, line \d+"):
        built(tmp_path, "published")


@pytest.mark.parametrize("labelled", [True, False])
def test_a_run_of_snow_crab_can_still_be_given_the_standard_settings(unfetched, tmp_path, labelled):
    for name in ("snow.dat", "snow.ctl", "gmacs.dat")[: 2 + labelled]:
        shutil.copyfile(unfetched("gmacs-2.20/snow-2024") / name, tmp_path / name)

    model = built(tmp_path, control_files=False)

    assert model.settings.structure is None
    assert model.stock.weight_g("male")[0] == pytest.approx(7.66)
