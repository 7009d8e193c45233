"""No verb destroys a user's file, in a folder with our list of files or in one without it."""

import shutil

import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.reporting.page import html
from ddecrab.runtime.files import shipped_data
from ddecrab.runtime.ownership import LIST_NAME
from ddecrab.stocks.formats.tidy import write_stock
from ddecrab.verbs import fit as fit_verb

QUICK = {"model": "logistic-dde", "progress": False}
SWEEP = QUICK | {"vary": "r", "workers": 1}
SURVEY = pd.Series([9.0, 11, 10, 8, 7, 9], index=range(2015, 2021), name="biomass_kt")


@pytest.fixture(scope="module", autouse=True)
def unlike_images():
    """Stand in for the figures with bytes that differ, as real images do."""
    images = (f"image {n}".encode() for n in range(10**6))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(html, "paint", lambda drawings, _: [next(images) for _ in drawings])
        yield


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A fit with a projection, checks and their jobs."""
    fit = ddecrab.fit("example", method="mle", out=tmp_path_factory.mktemp("fit"), **QUICK)
    ddecrab.project(fit, years=2, draws=10, progress=False)
    ddecrab.check(fit, hindcast=2, workers=1, progress=False)
    return fit


@pytest.fixture(params=["listed", "of an earlier release"])
def aged(request):
    def remove_lists(folder):
        if request.param != "listed":
            for file in list(folder.rglob(LIST_NAME)):
                file.unlink()
        return folder

    return remove_lists


@pytest.fixture
def out(fitted, aged, tmp_path, monkeypatch):
    """A copy of the fit's folder. Fitting again gives that fit at once."""
    monkeypatch.setattr(fit_verb, "assess", lambda *_: fitted)
    return aged(shutil.copytree(fitted.folder, tmp_path / "o"))


def refit(out, stock="example", **options):
    return ddecrab.fit(stock, method="mle", out=out, overwrite=True, **QUICK, **options)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LIST_NAME)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def add_notes(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def test_overwriting_removes_the_old_fit_and_all_that_came_of_it(out):
    assert {"projections", "checks", "jobs"} < {path.name for path in out.iterdir()}
    refit(out)
    assert [path.name for path in out.iterdir() if path.is_dir()] == ["figures"]
    assert not list(out.glob("figures/check_*")) + list(out.glob("figures/projection.png"))


def test_overwriting_keeps_notes_the_stock_its_settings_and_another_fit(out, fitted, tmp_path):
    before = contents(out)
    (runs,) = out.glob("checks/runs-*")
    add_notes(out, "notes.txt", "figures/map.png", "projections/1/notes.txt", "jobs/mine.npz")
    add_notes(out, "projections/2024/kobe.csv", f"checks/{runs.name}/notes.txt")
    shutil.copyfile(out / "figures/biomass.png", out / "figures/talk.png")
    shutil.copytree(shipped_data() / "example", out / "stock")
    shutil.copytree(fitted.folder, out / "other")
    shutil.copytree(out / "projections/1", out / "projections/for-the-meeting")
    (out / "fit.toml").write_text("census = 0.75\n")
    add_notes(tmp_path, "elsewhere/series.csv")
    (out / "link").symlink_to(tmp_path / "elsewhere")
    mine = {name: content for name, content in contents(out).items() if name not in before}

    fit = refit(out, out / "stock", config=out / "fit.toml")

    assert mine.items() <= contents(out).items()
    assert (out / "link/series.csv").read_text() == "mine"
    assert "Catch options" not in (out / "report.html").read_text(encoding="utf-8")
    # What stays behind does not hinder later verbs, even in a folder that they write again.
    ddecrab.check(fit, hindcast=2, workers=1, progress=False)
    assert (runs / "finding.json").exists() and mine.items() <= contents(out).items()


@pytest.mark.parametrize(
    "name",
    ["series.csv", "management.csv", "summary.json", "fit.nc", "projections/1/projection.json"],
)
def test_a_users_file_under_one_of_our_names_is_refused_before_the_work(out, name, monkeypatch):
    add_notes(out, name)
    before = contents(out)
    monkeypatch.setattr(fit_verb, "assess", lambda *_: pytest.fail("the fit began"))
    with pytest.raises(InputError, match=r"in the way|holds other files"):
        refit(out)
    assert contents(out) == before


def test_a_table_of_ours_that_the_user_has_added_to_is_theirs(fitted, tmp_path):
    out = shutil.copytree(fitted.folder, tmp_path / "o")
    with (out / "series.csv").open("a") as file:
        file.write("my_own,2024,1,1,1,1,1\n")
    with pytest.raises(InputError, match=r"series\.csv is not as ddecrab wrote it"):
        refit(out)


@pytest.mark.parametrize("name", ["series.csv", "figures", "projections"])
def test_a_link_is_neither_replaced_nor_followed(out, tmp_path, name):
    (out / name).rename(tmp_path / name)
    (out / name).symlink_to(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="in the way"):
        refit(out)
    assert (out / name).is_symlink() and contents(tmp_path) == before


def test_renewing_a_report_keeps_a_users_figure_and_page(out):
    add_notes(out, "figures/projection.png")
    before = contents(out)
    for _ in range(2):  # the first time gives the folder its list
        with pytest.warns(UserWarning, match=r"projection\.png is not as") as caught:
            ddecrab.report(out)
        assert len(caught) == 1
    after = contents(out)
    assert after["figures/projection.png"] == b"mine"
    assert after["figures/biomass.png"] != before["figures/biomass.png"]

    add_notes(out, "report.html")
    with pytest.raises(InputError, match=r"report\.html is not as"):
        ddecrab.report(out)
    with pytest.warns(UserWarning, match="was kept"):
        ddecrab.project(out, years=2, draws=10, progress=False)
    assert (out / "report.html").read_text() == "mine"


def test_a_sweep_refuses_the_folder_of_a_stock_that_holds_sweeps(tmp_path):
    stock = shutil.copytree(shipped_data() / "example", tmp_path / "stock")
    ddecrab.sweep(stock, out=stock / "sweeps/first", **SWEEP)
    before = contents(stock)
    with pytest.raises(InputError, match="holds other files"):
        ddecrab.sweep(stock, out=stock, **SWEEP)
    assert contents(stock) == before


def test_a_sweep_replaces_only_its_own_copies(tmp_path, aged):
    ddecrab.sweep("example", out=tmp_path, **SWEEP)
    add_notes(aged(tmp_path), "figures/sweep_mine.png", "notes.txt")

    ddecrab.sweep("example", out=tmp_path, **SWEEP)
    ddecrab.sweep("example", out=tmp_path, design="random", samples=8, **SWEEP)

    assert not list(tmp_path.glob("figures/sweep_oat*"))
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 8
    assert contents(tmp_path)["figures/sweep_mine.png"] == b"mine"
    add_notes(aged(tmp_path), "indices.csv")
    with pytest.raises(InputError, match=r"indices\.csv is not as"):
        ddecrab.sweep("example", out=tmp_path, **SWEEP)


@pytest.mark.parametrize("verb", ["simulate", "project", "report", "tier4"])
def test_other_verbs_replace_their_results_and_nothing_else(verb, fitted, aged, tmp_path):
    given = {"model": "logistic-dde", "engine": "native", "config": {"parameters": {"r": 1.2}}}
    write, marker = {
        "simulate": (lambda **to: ddecrab.simulate("example", **given, **to), "simulation.json"),
        "project": (
            lambda **to: ddecrab.project([fitted] * 2, years=2, draws=20, progress=False, **to),
            "projection.json",
        ),
        "report": (lambda **to: ddecrab.report(fitted, fitted, **to), "comparison.csv"),
        "tier4": (lambda **to: ddecrab.tier4(SURVEY, m=0.3, **to), "tier4.csv"),
    }[verb]
    write(out=tmp_path / "o")
    add_notes(aged(tmp_path), "o/notes.txt", "o/figures/map.png", f"theirs/{marker}")
    before = contents(tmp_path)

    write(out=tmp_path / "o", overwrite=True)
    with pytest.raises(InputError, match="holds other files"):
        write(out=tmp_path / "theirs", overwrite=True)

    after = contents(tmp_path)
    assert after.keys() == before.keys()
    for name in (name for name in before if before[name] == b"mine" or name.endswith(".png")):
        assert (after[name] == before[name]) == (before[name] == b"mine"), name


def test_a_verb_does_not_replace_its_own_input(tmp_path):
    ddecrab.tier4(SURVEY, m=0.3, out=tmp_path / "advice")
    with pytest.raises(InputError, match="would replace"):
        ddecrab.tier4(tmp_path / "advice/tier4.csv", m=0.3, out=tmp_path / "advice", overwrite=True)
    ddecrab.data("export", "example", out=tmp_path / "stock")
    with pytest.raises(InputError, match="would replace"):
        ddecrab.data("export", tmp_path / "stock", out=tmp_path / "stock", overwrite=True)


def test_an_export_without_a_checksum_is_replaced_by_the_same_stock(tmp_path):
    write_stock(ddecrab.load_stock("example"), tmp_path / "export")  # as earlier releases did
    with pytest.raises(InputError, match="another stock"):
        ddecrab.data("export", "example-ebs", out=tmp_path / "export", overwrite=True)
    ddecrab.data("export", "example", out=tmp_path / "export", overwrite=True)
    assert "checksum" in (tmp_path / "export/stock.toml").read_text()


def test_an_export_replaces_only_an_export_that_nobody_has_changed(tmp_path):
    for _ in range(2):
        ddecrab.data("export", "example", out=tmp_path / "export", overwrite=True)
    with (tmp_path / "export/weights.csv").open("a") as file:
        file.write("2030,0.6\n")
    shutil.copytree(shipped_data() / "example", tmp_path / "own")
    before = contents(tmp_path)

    for name in ("export", "own"):
        with pytest.raises(InputError, match="may hold your own data"):
            ddecrab.data("export", "example", out=tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before
