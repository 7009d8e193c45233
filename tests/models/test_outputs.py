"""Outputs have typed keys, and no name that a user chooses can overwrite a result."""

import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddecrab
from ddecrab.models.outputs import FOOTPRINT, Key, flat
from ddecrab.verbs.request import Request

CASE = Path(__file__).parent / "delay/ecosystem/cases/area-named-other"


def renamed(old, new, folder):
    shutil.copytree(CASE, folder)
    for file in folder.iterdir():
        text = file.read_text(encoding="utf-8")
        file.write_text(re.sub(old, new, text, flags=re.I), encoding="utf-8")
    return folder


def test_an_area_named_like_a_cause_keeps_its_footprint(tmp_path):
    def series(stock):
        result = ddecrab.simulate(stock, model="ecosystem", preset="first", engine="native")
        return result.series.pivot_table("estimate", "time", "quantity")

    other, south = series(CASE), series(renamed("other", "south", tmp_path / "south"))

    assert other["footprint_other"].iloc[-1] == pytest.approx(0.275, abs=5e-4)
    assert other["footprint_other"].tolist() == pytest.approx(south["footprint_south"].tolist())
    assert other["footprint_cause_other"].tolist() == pytest.approx(
        south["footprint_other"].tolist()
    )
    assert other.shape == south.shape


def test_a_collision_that_cannot_give_way_is_refused_at_once(tmp_path):
    stock = renamed("juv", "legal_north", tmp_path / "stock")
    with pytest.raises(ddecrab.InputError, match=r"stage 'legal_north', and .* the area 'north'"):
        Request.of(stock, None, "ecosystem", "default", None).model("jax")


words = st.sampled_from(["", "a", "b", "a_b", "cause_a"])


@given(st.sets(st.builds(Key, st.just("deaths"), cause=words, stage=words, area=words), max_size=6))
def test_no_value_is_ever_lost_in_naming(keys):
    try:
        named = flat({key: key for key in sorted(keys)})
    except ddecrab.InputError:
        assert len({key.name for key in keys}) < len(keys)
    else:
        assert list(named.values()) == sorted(keys)


def test_names_are_those_of_the_releases():
    assert Key("biomass", "kt", "unfished", area="nens").name == "unfished_biomass_nens_kt"
    assert Key("deaths", cause="fishing", stage="M1", area="4x").name == "deaths_fishing_M1_4x"
    assert FOOTPRINT._replace(cause="other").name == "footprint_other"
