"""The catch that a delay model reports is the catch that it removes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.models.catalogue import build_model, preset_table
from ddecrab.models.delay.settings import DelaySettings

CASE = Path(__file__).parents[2] / "stocks/cases/official-catch-not-removed"


def biomass_kt(**options):
    run = ddecrab.simulate(CASE / "stock", model="logistic-dde", engine="jax", **options)
    return run.series.query("quantity == 'biomass_kt'")["estimate"].tolist()


def test_a_stock_that_does_not_grow_loses_the_official_catch():
    assert biomass_kt(config=CASE / "p.toml") == pytest.approx([90, 80, 70], rel=1e-6)
    assert "by up to 20%" in ddecrab.load_stock(CASE / "stock").warnings[0]


def test_without_scaling_the_logbook_is_removed_and_the_model_says_so():
    stock = ddecrab.load_stock(CASE / "stock")
    scaled, unscaled = (
        build_model("logistic-dde", stock, config={"scale_landings": on}, engine="jax")
        for on in (True, False)
    )
    assert unscaled.data.landed.tolist() == [8, 8, 8]
    assert "differ by up to 20%" in unscaled.about.warnings[0]
    assert scaled.about.warnings == ()


@pytest.mark.parametrize("model", ["logistic-dde", "six-stage"])
def test_only_the_default_presets_scale(model):
    assert preset_table(model, "default")["scale_landings"] is True
    for preset in ("choi2023", "choi2023-printed"):
        assert "scale_landings" not in preset_table(model, preset)
    assert DelaySettings().scale_landings is False  # as in fits stored before the setting


def test_scaling_keeps_the_season_and_places_a_total_without_landings():
    stock = ddecrab.IndexStock.from_frames(
        pd.DataFrame({"time": [2019.2, 2019.4, 2020.2, 2021.2], "numbers": [1e6, 3e6, 0, 2e6]}),
        pd.DataFrame({"year": [2019], "cpue": [1]}),
        catch=pd.DataFrame({"year": [2019, 2020], "catch_kt": [3, 5]}),
        weights=pd.DataFrame({"year": [2019], "weight_kg": [0.5]}),
    ).scaled_to_official()
    assert stock.tables["landings"]["time"].tolist() == [2019.2, 2019.4, 2020.2, 2020.5, 2021.2]
    np.testing.assert_allclose(stock.landed_numbers(), [1.5e6, 4.5e6, 0, 10e6, 2e6])
