"""The names of parameters.csv work in every verb, and win over positions."""

from pathlib import Path

import h5py
import pandas as pd
import pytest

import ddecrab

pytestmark = pytest.mark.optimised

CASE = Path(__file__).parent / "cases/numbered-indices"
ALONE = {"workers": 1, "progress": False}


def fit_of(folder, names, **options):
    folder.mkdir()
    indices = pd.read_csv(CASE / "indices.csv")
    indices.assign(series=indices["series"].map(names)).to_csv(folder / "indices.csv", index=False)
    pd.read_csv(CASE / "landings.csv").to_csv(folder / "landings.csv", index=False)
    return ddecrab.fit(folder, model="logistic", method="mle", progress=False, **options)


@pytest.mark.parametrize("names", [("2", "3"), ("spring", "fall"), ("4.5, north", "fall")])
def test_the_first_index_is_known_by_its_name(names, tmp_path):
    fit, name = fit_of(tmp_path / "stock", dict(zip((2, 3), names, strict=True))), f"q[{names[0]}]"
    q = fit.parameters.set_index("parameter")["estimate"][name]

    profile = ddecrab.check(fit, profile=f"{name}=0.5x,1x,2x", **ALONE)[f"profile_{name}"]
    swept = ddecrab.sweep(fit, vary=name, **ALONE).finding.tables["factors"].iloc[0]
    refits = ddecrab.sweep(fit, refit={f"parameters.{name}": [9.0]}, outputs=name, **ALONE)

    assert q == pytest.approx(10.9, rel=0.01)  # that of the other index is a hundred times more
    assert profile.options["values"] == pytest.approx([q / 2, q, 2 * q])
    assert (swept["factor"], swept["base"]) == (name, pytest.approx(q))
    assert refits.table[name].tolist() == [9.0]


def test_results_keep_the_released_names_where_no_name_was_given(tmp_path):
    fit = fit_of(tmp_path / "stock", {2: "spring", 3: "fall"})

    assert "profile_q[1]" in ddecrab.check(fit, profile="q[1]=0.5x,1x,2x", **ALONE)
    factors = ddecrab.sweep(fit, vary="q", **ALONE).finding.tables["factors"]
    assert factors["factor"].tolist() == ["q[1]", "q[2]"]
    with pytest.raises(ddecrab.InputError, match=r"q\[spring\]"):
        ddecrab.check(fit, profile="q[Spring survey]", **ALONE)


def test_warnings_give_those_names_and_the_stored_fit_keeps_its_own(tmp_path, unpainted):
    config = {"parameters": {"q[2]": {"upper": 5.0, "start": 4.0}}}
    fit = fit_of(tmp_path / "stock", {2: "2", 3: "3"}, config=config, out=tmp_path / "fit")

    (bound,) = (said for said in fit.warnings if said.kind == "on_bound")
    assert "q[2]" in bound.values["names"] and "q[1]" not in bound.values["names"]
    with h5py.File(fit.folder / "fit.nc") as file:
        stored = [x for x in file["estimate/element"].asstr()[()] if x.startswith("q[")]
    assert stored == ["q[1]", "q[2]"]
