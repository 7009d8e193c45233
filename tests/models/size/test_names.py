"""Users name their fleets, and no name may put one result in the place of another."""

from dataclasses import replace

import pytest

from ddecrab import load_stock
from ddecrab.errors import InputError
from ddecrab.messages import Message
from ddecrab.models.outputs import Key, flat
from ddecrab.models.size.outputs import CurveKey
from ddecrab.verbs.request import Request


def renamed(stock, **names):
    tables = {
        name: table.assign(fleet=table["fleet"].replace(names)) if "fleet" in table else table
        for name, table in stock.tables.items()
    }
    return replace(stock, tables=tables)


def prepared(stock, model):
    return Request.of(stock, None, model, "default", None).model()


@pytest.fixture(scope="module")
def two_sex():
    return load_stock("example-ebs")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("retained", "another name for the fleet retained"),
        ("discards", "another name for the fleet discards"),
        ("survey_male", "another name for the fleet survey_male"),
        ("consistent", "Two results would be called ofl_consistent_kt"),
        ("total", "Two results would be called composition_total_male"),
    ],
)
def test_a_bycatch_fleet_cannot_take_the_name_of_a_result(two_sex, name, said):
    with pytest.raises(InputError, match=said):
        prepared(renamed(two_sex, trawl=name), "ebs-two-sex")


def test_a_fleet_called_female_has_results_of_its_own(two_sex):
    usual = prepared(two_sex, "ebs-two-sex").about
    odd = prepared(renamed(two_sex, trawl="female"), "ebs-two-sex").about
    names = flat(odd.quantities)

    assert len(names) == len(usual.quantities)
    assert names["fishing_mortality_female"].label == "Fishing mortality, female"
    assert names["biomass_female_kt"].label == "Mature female biomass at mating"
    assert Key("selectivity", fishery="female") in odd.quantities
    assert all(isinstance(text, Message) for text in (*odd.notes, *odd.projection_notes))


def test_a_curve_is_named_by_its_fleet_and_then_its_sex():
    assert CurveKey("selectivity", fishery="Pot A", sex="male").name == "selectivity_pot_a_male"
