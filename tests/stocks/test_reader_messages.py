"""What the readers say carries its level, its kind and its values."""

import pytest

from ddecrab.stocks import load_stock

AREAS = "area,year,catch_t,cpue\n" + "".join(
    f"{area},{year},{catch},{year - 2000}\n"
    for area, catches in (("north", (5, 6, 7)), ("south", (5, 6, 7000)))
    for year, catch in zip((2019, 2020, 2021), catches, strict=True)
)


def of_kind(messages, kind):
    (found,) = (said for said in messages if said.kind == kind)
    return found


def test_a_warning_has_its_values(read):
    said = of_kind(read(stock=AREAS, area="south").warnings, "outlying_catch")
    assert (said.level, said.values["year"]) == ("warning", 2021)
    assert said.values["ratio"] == pytest.approx(7000 / 6)


def test_a_linked_area_keeps_the_kind_of_its_warning(read):
    said = of_kind(read(stock=AREAS, area="all").warnings, "outlying_catch")
    assert said.startswith("south: ")
    assert (said.level, said.values["area"], said.values["year"]) == ("warning", "south", 2021)


def test_braces_in_a_file_are_only_text(read):
    stock = read(**{"a{0}": "year,catch_t,cpue,{colour}\n2019,5,1,red\n2020,6,2,red\n"})
    assert "a{0}.csv: did not use '{colour}'." in of_kind(stock.notes, "unused_columns")


def test_what_is_known_of_a_named_stock_is_a_note(published):
    by_path = load_stock(published / "ebs-2023" / "research" / "snow_down.DAT")
    assert of_kind(by_path.warnings, "borrowed_weights").level == "warning"
    assert of_kind(load_stock("ebs-2023-males").notes, "borrowed_weights").level == "note"
