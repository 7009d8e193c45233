import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecrab.advice.control_rule import control_rule
from ddecrab.advice.loop import with_tiers
from ddecrab.advice.rule_text import read_rules
from ddecrab.advice.rules import Seen
from ddecrab.errors import InputError

POINTS = {"k_kt": 100.0, "b_msy_kt": 40.0, "f_msy": 0.3}


def advised(rule, biomass_kt, last_kt=10.0):
    past = np.array([20.0, 80.0, np.nan, biomass_kt])
    points = with_tiers(POINTS, past[:2])
    seen = Seen(2030, biomass_kt, last_kt, np.arange(2026, 2030), past, np.ones(4), points)
    (read,) = read_rules(rule).values()
    return read(seen)


@pytest.mark.parametrize(
    ("rule", "biomass_kt", "catch_kt"),
    [
        ("catch=1.5", 60, 1.5),
        ("rate=20%", 60, 12),
        ("F_MSY=0.5", 60, 9),
        ("rate=0.2,smooth=2", 60, 14),
        ("rate=0.2,max=7kt", 60, 7),
        ("rate=0.5,cap=0.2", 60, 12),
        ("rate=0.1,cap=0.2", 30, 8),
        ("dfo", 25, 0),
        ("dfo", 37.5, 3.75),
        ("dfo", 50, 10),
        ("dfo:rate=0.3", 120, 36),
        ("dfo:cap=0.1", 20, 0),  # a closure overrides the cap
        ("hockey: rate=1F_MSY, limit=0.5B_MSY, trigger=60", 40, 6),
        ("hockey:rate=0.2,limit=0.3K,trigger=0.3K", 31, 6.2),
        ("tier3:buffer=0.25", 80, 18),
        ("tier4:m=0.27", 50, 50 * (1 - np.exp(-0.27))),
    ],
)
def test_a_rule_gives_the_catch_worked_out_by_hand(rule, biomass_kt, catch_kt):
    assert advised(rule, biomass_kt) == pytest.approx(catch_kt)


def test_no_cap_keeps_a_fishery_shut():
    assert advised("dfo:cap=0.1", 60, last_kt=0) == pytest.approx(12)


@given(st.floats(0.1, 120))
def test_the_tier_rule_is_that_of_the_overfishing_level(biomass_kt):
    f_ofl = float(control_rule(biomass_kt, 40.0, 0.3).f_ofl)
    assert advised("tier3", biomass_kt) == pytest.approx(f_ofl * biomass_kt)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("hocky:rate=0.2", "hockey"),
        ("rate=20", "at most 1"),
        ("rate=0,2", "decimal point"),
        ("rate=-1", "at least zero"),
        ("rate=nan", "at least zero"),
        ("hockey:rate=0.2", "needs trigger"),
        ("hockey:rate=0.2,limit=0.6K,trigger=0.5K", "above the trigger"),
        ("hockey:rate=0.2,trigger=0.5Q", "B_MSY"),
        ("dfo:limit=0.3K", "setting of dfo"),
        ("rate=0.2,cap=0.1,cap-above=trigger", "no trigger"),
        ("dfo:cap-above=0.5K", "needs a cap"),
        ("dfo:smooth=0", "whole number"),
        ("absent.py:rule", "no file"),
        (["dfo", "dfo"], "one name"),
        (0.2, "text"),
        (lambda seen: -1, "returned -1"),
        (lambda seen: None, "returned None"),
        (lambda seen: seen.truth, r"test_rules.py, line \d+: AttributeError"),
    ],
)
def test_a_bad_rule_gets_a_message(rule, message):
    with pytest.raises(InputError, match=message):
        advised(rule, 50)


@given(st.text("dfohckeyrat34=:,.%_K-10", max_size=20))
def test_any_text_is_a_rule_or_gets_a_message(text):
    try:
        assert advised(text, 50) >= 0
    except InputError as error:
        assert "rule" in str(error)


def test_a_rule_is_read_from_a_file(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("from math import sqrt\n\ndef root(seen):\n    return sqrt(seen.biomass_kt)\n")
    assert advised(f"{file}:root", 49) == advised(file, 49) == 7
