"""Only our own names of weights follow the stock's unit."""

from types import SimpleNamespace

import pandas as pd
import pytest

from ddecrab import InputError
from ddecrab.models.about import About
from ddecrab.models.outputs import BIOMASS, FOOTPRINT, Quantity
from ddecrab.results.names import unit_of


@pytest.fixture
def unit():
    keys = [key._replace(area="kt") for key in (BIOMASS, FOOTPRINT)]
    return unit_of(SimpleNamespace(about=About(dict.fromkeys(keys, Quantity("")), weight_unit="")))


def test_an_area_called_kt_keeps_its_name(unit):
    names = ["biomass_kt_kt", "footprint_kt", "Index: biomass_kt"]
    table = pd.DataFrame({"quantity": names, "rule": "catch_kt", "catch_kt": 1, "kt": 2})

    shown = unit.named(table)

    assert shown["quantity"].tolist() == ["biomass_kt_units", "footprint_kt", "Index: biomass_kt"]
    assert list(shown) == ["quantity", "rule", "catch_units", "kt"]
    assert set(shown["rule"]) == {"catch_kt"}


def test_an_output_may_be_asked_for_by_either_name(unit):
    known = ["ofl_kt", "footprint"]

    assert unit.chosen("output", ["ofl_units", "ofl_kt"], known) == ["ofl_kt", "ofl_kt"]
    with pytest.raises(InputError, match="ofl_units"):
        unit.chosen("output", ["ofl_unit"], known)
