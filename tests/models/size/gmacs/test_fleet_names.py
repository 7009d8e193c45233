from dataclasses import replace

import pytest

from ddecrab.advice import status
from ddecrab.errors import InputError
from ddecrab.models.outputs import flat
from ddecrab.verbs.request import Request


def with_trawls_called(name, stock):
    tables = {
        key: table.assign(fleet=table["fleet"].replace("Trawl", name))
        if "fleet" in table
        else table
        for key, table in stock.tables.items()
    }
    return Request.of(replace(stock, tables=tables), None, "ebs-gmacs", "default", None).model()


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("retained", "Two results would be called ofl_retained_kt"),
        ("Discards", "Two results would be called ofl_discards_kt"),
        ("consistent", "Two results would be called ofl_consistent_kt"),
        ("pot", "Two results would be called [a-z]+_pot_"),
        ("retention", "retention is the name of a curve"),
    ],
)
def test_a_fleet_cannot_take_the_name_of_a_result(stock, name, said):
    with pytest.raises(InputError, match=said):
        with_trawls_called(name, stock)


def test_a_fleet_called_female_has_results_of_its_own(stock):
    usual, odd = (flat(with_trawls_called(x, stock).about.quantities) for x in ("Trawl", "female"))

    assert list(odd) == [name.replace("trawl", "female") for name in usual]


def test_a_stored_fit_whose_names_collide_can_still_be_described(stock, monkeypatch):
    """Stored fits are built without the checks of a request, since nobody can rename them."""
    monkeypatch.setattr("ddecrab.verbs.request.require_distinct", lambda keys: None)
    model = with_trawls_called("pot", stock)

    names = status.names_of(model)

    assert len(set(names.values())) < len(names)
    assert set(names.values()) <= set(status.quantities(model))
