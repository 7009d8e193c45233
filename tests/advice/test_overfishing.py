"""Tier 3, Tier 4 and projections, on a model so small that they have closed forms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ddecrab.advice.overfishing import advice_labels, overfishing_advice, overfishing_notes
from ddecrab.models.harvest import Harvest
from ddecrab.models.size.dynamics import Population, Rates, yearly
from ddecrab.models.size.frame import Layout, SizeFrame, SizeSettings, make_frame
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.mortality import Seasons

M, RECRUITS = 0.3, 100.0
UNFISHED_KT = RECRUITS * np.exp(-M) / (1 - np.exp(-M))
# Solves e^-F / (1 - e^(-M-F)) = 0.35 / (1 - e^-M).
F35 = np.log((1 - np.exp(-M)) / 0.35 + np.exp(-M))


class Data(NamedTuple):
    frame: SizeFrame


class Toy(SizeModel):
    """Fishing and mating follow the survey at once. Recruits mature a year later, and weigh 1.

    A share ``small`` matures in the first class, which pots do not catch. The two past years
    have no fishing but bycatch.
    """

    years, last_year = np.array([2000, 2001]), 2001

    def prepare(self):
        self.layout = Layout(("male",), ("pot", "trawl"))
        weight_kt = np.array([[[0.0, 0.0], [1.0, 1.0]]])
        self.data = Data(make_frame(self.years, 2001, [50, 100], weight_kt, self.settings.advice))

    def population(self, params):
        small, spread = params["small"], params["spread"]
        rates = Rates(
            natural_mortality=jnp.full((1, 2), M),
            seasons=Seasons(before_moult=1.0),
            fishing_mortality=jnp.array([[0.0], [params["bycatch"]]]),
            selectivity=jnp.array([0.0, 1.0]) * jnp.ones((2, 1, 1, 2)),
            retention=jnp.array([1.0, 0.0]).reshape(2, 1, 1, 1),
            discard_mortality=jnp.ones(2),
            maturation=jnp.ones((1, 2)),
            recruits=RECRUITS * jnp.array([[[1 - spread, 0]], [[1 + spread, 0]]]),
        )
        initial = jnp.array([[[RECRUITS, 0], [0, params["mature"]]]])
        return Population(initial, jnp.array([[[small, 1 - small], [0, 1]]]), yearly(rates, 2))

    seen = penalties = None


TIER3, TIER4 = (Toy(None, SizeSettings(advice={"tier": tier})) for tier in (3, 4))
_advice, _project = jax.jit(overfishing_advice), jax.jit(Toy.project)


def params(**changes):
    return {"small": 0.0, "spread": 0.0, "bycatch": 0.0, "mature": UNFISHED_KT} | changes


def advice(model=TIER3, **changes):
    values = {name: float(value) for name, value in _advice(model, params(**changes)).items()}
    assert values.keys() == advice_labels(model).keys() - {"ofl", "ofl_consistent_kt"}  # GMACS's
    return values, " ".join(overfishing_notes(model, values))


def starting_at(status):
    """Return the first numbers that put the advice year at this share of B35, before fishing."""
    return UNFISHED_KT * (1 + (0.35 * status - 1) * np.exp(2 * M))


def test_a_healthy_stock_is_fished_at_f35():
    values, notes = advice()
    assert values["f_msy"] == values["f_ofl"] == pytest.approx(F35, rel=1e-12)
    assert values["b_msy_kt"] == pytest.approx(0.35 * UNFISHED_KT)
    assert values["ofl_kt"] == pytest.approx(UNFISHED_KT * (1 - np.exp(-F35)))
    assert "advice is for 2002" in notes
    assert "F_OFL equals F_MSY" in notes


def test_on_the_slope_f_and_the_biomass_it_leaves_agree():
    values, notes = advice(mature=starting_at(0.8))
    status = 0.8 * np.exp(-values["f_ofl"])
    assert values["status"] == pytest.approx(status)
    assert values["f_ofl"] == pytest.approx(F35 * (status - 0.1) / 0.9, rel=1e-12)
    assert "on the slope" in notes


def test_a_closed_fishery_leaves_only_bycatch():
    values, notes = advice(mature=starting_at(0.2), bycatch=0.01)
    assert values["f_ofl"] == values["ofl_retained_kt"] == 0
    assert values["ofl_kt"] == pytest.approx(values["projected_mmb_kt"] * np.expm1(0.01))
    assert "bycatch alone" in notes


def test_bycatch_takes_its_part_of_f35_and_of_the_ofl():
    values, _ = advice(bycatch=0.05)
    assert values["f_msy"] == pytest.approx(F35 - 0.05)
    assert values["ofl_trawl_kt"] == pytest.approx(values["ofl_kt"] * 0.05 / F35)


@pytest.mark.parametrize(
    ("change", "reason"), [({"small": 0.5}, "leaves 50%"), ({"bycatch": 1.0}, "bycatch alone")]
)
def test_without_a_root_tier_3_gives_no_number_and_says_why(change, reason):
    values, notes = advice(**change)
    assert np.isnan([values[name] for name in ("f_msy", "f_ofl", "ofl_kt")]).all()
    assert np.isfinite(values["tier4_ofl_kt"])
    assert "F35 has no root" in notes
    assert reason in notes


def test_tier_4_takes_m_and_mean_biomass():
    values, _ = advice(TIER4)
    assert values["f_msy"] == pytest.approx(M)
    assert values["b_msy_kt"] == pytest.approx(UNFISHED_KT)
    assert values["f_ofl"] == pytest.approx(M * (np.exp(-values["f_ofl"]) - 0.1) / 0.9)


def projected(level, by_rate=False, fishing=1.0, seed=0, **changes):
    years = np.ones(80)
    harvest = Harvest(level * years, by_rate * years > 0, fishing, years)
    return jax.device_get(_project(TIER3, params(**changes), harvest, jax.random.key(seed)))


def test_fishing_at_f35_leads_to_b35():
    assert projected(F35, by_rate=True).biomass_kt[-1] == pytest.approx(0.35 * UNFISHED_KT)


def test_a_constant_catch_is_taken_exactly():
    future = projected(30.0)
    assert_allclose(future.catch_kt, 30)
    assert future.biomass_kt[-1] == pytest.approx(UNFISHED_KT - 30 / (1 - np.exp(-M)))
    assert not future.collapsed.any()


def test_a_catch_that_cannot_be_supplied_collapses_the_stock():
    future = projected(200.0)
    assert future.collapsed.tolist() == [False] + 79 * [True]
    assert future.biomass_kt.min() >= 0


def test_the_stock_never_fished_has_no_bycatch_either():
    future = projected(30.0, fishing=0.0, bycatch=0.2)
    assert_allclose(future.biomass_kt, UNFISHED_KT)
    assert not future.catch_kt.any()


def test_future_recruits_are_past_ones_chosen_by_the_key():
    def recruits(level, seed):
        future = projected(level, seed=seed, spread=0.5)
        before_kt = future.biomass_kt + future.catch_kt
        return (before_kt[1:] * np.exp(M) - future.biomass_kt[:-1]).round(6)

    assert set(recruits(0.0, 1)) == {50, 150}
    assert_allclose(recruits(0.0, 1), recruits(10.0, 1))
    assert (recruits(0.0, 1) != recruits(0.0, 2)).any()
