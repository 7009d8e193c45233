"""A column species, in every table."""

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.models.catalogue import build_model

YEARS = np.arange(2000, 2010)
CATCH_T = {("Crab", "pots"): 500, ("Crab", "trawl"): 100, ("Pacific cod", "trawl"): 900}
SURVEY_T = {"crab": 5000, "pacific cod": 8000, "seal": 300}


def tables():
    landings = [
        pd.DataFrame({"Species": s, "fishery": f, "year": YEARS, "catch_t": t + YEARS % 7})
        for (s, f), t in CATCH_T.items()
    ]
    indices = [
        pd.DataFrame({"species": s, "year": YEARS, "survey_t": t + 10 * (YEARS % 5)})
        for s, t in SURVEY_T.items()
    ]
    return {"landings": pd.concat(landings), "indices": pd.concat(indices)}


def saved(folder, frames, toml=""):
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "stock.toml").write_text(toml)
    return ddecrab.load_stock(folder)


def web(species, **more):
    return ddecrab.DelayModel(lambda u, *_: [x * (1 - x) for x in u], species=species, **more)


@pytest.mark.parametrize("form", ["csv", "xlsx", "frames", "export"])
def test_each_species_and_fishery_keeps_its_own_rows(form, tmp_path):
    if form == "xlsx":
        with pd.ExcelWriter(tmp_path / "stock.xlsx") as book:
            for name, frame in tables().items():
                frame.sample(frac=1, random_state=0).to_excel(book, sheet_name=name, index=False)
        stock = ddecrab.load_stock(tmp_path / "stock.xlsx")
    else:
        stock = (
            saved(tmp_path, tables())
            if form == "csv"
            else ddecrab.IndexStock.from_frames(**tables())
        )
    if form == "export":
        stock = ddecrab.load_stock(ddecrab.data("export", stock, out=tmp_path / "copy"))
    assert not stock.warnings
    for (species, fishery), t in CATCH_T.items():
        np.testing.assert_allclose(stock.part(species, fishery).catch_kt(), (t + YEARS % 7) / 1000)
    np.testing.assert_allclose(stock.alone("crab").catch_kt(), (600 + 2 * (YEARS % 7)) / 1000)
    for species, t in SURVEY_T.items():
        values = stock.part(species).tables["indices"]["value"]
        np.testing.assert_allclose(values, (t + 10 * (YEARS % 5)) / 1000)
    assert stock.part("seal").tables["landings"].empty


def test_one_wide_table_may_leave_the_catch_of_an_unfished_species_blank(tmp_path):
    wide = tables()["indices"]
    stock = saved(
        tmp_path, {"stock": wide.assign(catch_t=np.where(wide["species"] == "seal", np.nan, 40))}
    )
    assert [len(x.tables["landings"]) for x in stock.species.values()] == [10, 10, 0]
    assert [len(x.tables["indices"]) for x in stock.species.values()] == [10, 10, 10]


def test_rows_choose_one_species_as_before_or_several_if_the_kind_says_so(tmp_path):
    one = saved(tmp_path, tables(), '[rows]\nspecies = "Pacific cod"')
    assert isinstance(one, ddecrab.IndexStock) and one.catch_kt()[0] == pytest.approx(0.905)
    two = saved(tmp_path, tables(), 'kind = "species"\n[rows]\nspecies = ["crab", "Pacific cod"]')
    assert list(two.species) == ["Crab", "Pacific cod"]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("indices", lambda x: x.assign(species=["", *x["species"][1:]]), "row 2.*names no species"),
        ("indices", lambda x: x[:10].drop(columns="species"), "no column for the species"),
        ("landings", lambda x: x.replace("Pacific cod", "Total"), "'Total' is no species"),
        ("landings", lambda x: x.assign(fishery=["", *x["fishery"][1:]]), "names no fishery"),
    ],
)
def test_a_row_that_belongs_to_nobody_is_refused(table, change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        saved(tmp_path, tables() | {table: change(tables()[table])})


def test_a_name_that_the_model_does_not_know_is_refused_and_the_nearest_offered():
    stock = ddecrab.IndexStock.from_frames(**tables())
    with pytest.raises(InputError, match=r"species 'seal'.*Did you mean 'seals'"):
        build_model(web(["crab", "pacific_cod", "seals"]), stock, engine="jax")
    fisheries = {"pot": "crab", "trawl": "crab", "cod": "pacific_cod"}
    with pytest.raises(InputError, match=r"fishery 'pots'.*Did you mean 'pot'"):
        build_model(web(["crab", "pacific_cod", "seal"], fisheries=fisheries), stock, engine="jax")
    with pytest.raises(InputError, match="no fishery on pacific_cod"):
        build_model(web(["crab", "pacific_cod", "seal"], fisheries=["crab"]), stock, engine="jax")


def test_a_model_of_one_species_must_be_told_which():
    stock = ddecrab.IndexStock.from_frames(**tables())
    with pytest.raises(InputError, match="Choose it with --species"):
        build_model("logistic", stock)
    with pytest.raises(InputError, match="Did you mean 'Crab'"):
        build_model("logistic", stock, config={"species": "crabs"})
    assert build_model("logistic", stock, config={"species": "crab"}).stock.name == "Crab"
    with pytest.raises(InputError, match="there is none to choose"):
        build_model("logistic", ddecrab.load_stock("example"), config={"species": "cod"})


@pytest.mark.parametrize(
    ("landed", "surveyed"),
    [("Snow crab", "Chionoecetes opilio"), (["Queen crab"] * 4 + ["Snow crab"] * 6, "Snow crab")],
)
def test_one_species_under_two_names_is_still_one_stock(landed, surveyed):
    landings = pd.DataFrame({"species": landed, "taxon": "crab", "year": YEARS, "catch_t": 5})
    indices = pd.DataFrame({"species": surveyed, "year": YEARS, "survey_t": 50 + YEARS % 3})
    assert ddecrab.IndexStock.from_frames(landings, indices).catch_kt().tolist() == [0.005] * 10


def test_an_official_catch_of_one_fishery_is_added_to_the_landings_of_the_other():
    catch = tables()["landings"].query("fishery == 'pots'")
    stock = ddecrab.IndexStock.from_frames(**tables(), catch=catch)
    np.testing.assert_allclose(stock.alone("crab").catch_kt(), (600 + 2 * (YEARS % 7)) / 1000)


def test_a_column_fleet_serves_as_the_fishery_and_a_slip_in_a_name_is_pointed_out():
    frames = tables()
    frames["landings"] = (
        frames["landings"].rename(columns={"fishery": "Fleet"}).reset_index(drop=True)
    )
    assert ddecrab.IndexStock.from_frames(**frames).fisheries_on("crab") == ["pots", "trawl"]
    frames["landings"].loc[25, "Species"] = "Pacific codd"
    with pytest.raises(InputError, match=r"no catch for 2005.*is 'Pacific codd' a slip"):
        ddecrab.IndexStock.from_frames(**frames)


def test_landings_that_name_the_fishery_of_another_species_are_a_warning():
    model = web(["crab", "pacific_cod", "seal"], fisheries={"pots": "crab", "trawl": "pacific_cod"})
    about = build_model(model, ddecrab.IndexStock.from_frames(**tables()), engine="jax").about
    assert [said.kind for said in about.warnings] == ["landed_by_another"]


@pytest.mark.parametrize("column", ["fishery", "fleet"])
def test_the_catch_of_each_fishery_is_repeated_as_far_as_the_surveys(column):
    frames = tables()
    frames["landings"] = frames["landings"].query("2000 < year < 2008")
    frames["landings"] = frames["landings"].rename(columns={"fishery": column})
    stock = ddecrab.IndexStock.from_frames(**frames)
    for (species, fishery), t in CATCH_T.items():
        expected_t = t + YEARS.clip(2001, 2007) % 7
        np.testing.assert_allclose(stock.part(species, fishery).catch_kt(), expected_t / 1000)
    assert {said.kind for said in stock.warnings} == {"assumed_catch"}


def test_the_landings_of_one_species_with_the_survey_of_another_are_a_warning():
    frames = tables()
    landings = frames["landings"].query("fishery == 'pots'").drop(columns="fishery")
    stock = ddecrab.IndexStock.from_frames(landings, frames["indices"].query("species == 'seal'"))
    assert any("'Crab'" in said and "'seal'" in said for said in stock.warnings)
