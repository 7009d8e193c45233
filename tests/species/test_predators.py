"""A living predator in the model ecosystem."""

import numpy as np
import pytest

import ddecrab

STAGES = [
    {"name": "old", "fished": True},
    {"name": "young", "recruits": 1.0, "moults_to": {"old": 1.0}, "lag_years": 0.5},
]
VALUES = {"v": 0.8, "omega": 0.2, "psi": 0.1, "alpha": 0.4, "h": 0.5, "r": 0.4, "conversion": 0.2}
VALUES |= {"K": [1e8, 300], "u0": 1.0, "p0": 1.0, "sigma_r": 0, "sigma_m": 0, "sigma_p": 0}
FISHING = {"f": 0.3, "fisheries": {"cod": "f=0.2"}, "years": 25, "progress": False}


def config(**values):
    predators = [{"name": "cod", "stages": ["young"], "lag_years": 2.0}]
    return {"stages": STAGES, "predators": predators, "parameters": VALUES | values}


def estimates(result):
    return result.series.pivot(index="time", columns="quantity", values="estimate")


def run(given, **options):
    chosen = {"model": "ecosystem", "preset": "first", "config": given, "engine": "native"}
    return estimates(ddecrab.simulate(**chosen | FISHING | options))


def test_a_users_model_can_be_the_same_and_unfished_both_stay_at_their_capacities():
    """Crab weigh 1 kg, so K is 100 kt. At equilibrium 0.8 young = (0.2 + 0.1) old."""
    young = 0.3 / 0.8
    ration = 0.4 * young / 1.5

    def eaten(u):
        return 0.4 * u.cod * u.young / (1 + 0.5 * u.young / young)

    def equations(u, past, forcing, p):
        births = (0.8 + 0.3) * young + ration
        return [
            0.8 * past(0.5).young - (0.2 + 0.1 * u.old) * u.old,
            births - (0.8 + 0.2 + 0.1 * u.young / young) * u.young - eaten(u),
            0.4 * u.cod * (1 - u.cod) + 0.2 * 100 / 300 * (eaten(past(2)) - ration * u.cod),
        ]

    own = ddecrab.DelayModel(
        equations,
        species={"crab": ["old", "young"], "cod": "cod"},
        fisheries={"crab": "old", "cod": "cod"},
        parameters={"K": [100, 300], "u0": [1, young, 1]},
    )
    ours, theirs = run(config()), run(None, model=own, preset="default")
    names = [x for x in theirs if x.startswith(("footprint", "catch", "biomass_cod", "biomass_kt"))]
    np.testing.assert_allclose(ours[names], theirs[names], atol=1e-5, rtol=1e-5)
    np.testing.assert_allclose(
        ours[["unfished_biomass_kt", "unfished_biomass_cod_kt"]], [[100, 300]] * 25
    )
    assert ours["footprint_crab_by_cod"].iloc[-1] < -0.05


def test_what_a_predator_eats_is_what_its_prey_loses(tmp_path):
    """Cod that neither grow nor die by themselves gain just what they ate, less their needs."""
    run(config(), write_stock=tmp_path / "stock", season=(0.4, 0.5))
    stock = ddecrab.load_stock(tmp_path / "stock")
    idle = config(r=0, u0=[1.0, 2.0]) | {"census": 1.0}
    idle["predators"][0]["lag_years"] = 0.0
    landings = stock.tables["landings"]
    landings.loc[landings["species"] == "cod", "weight_kt"] = 0.0
    result = ddecrab.simulate(
        stock, model="ecosystem", preset="first", config=idle, engine="native"
    )
    series, fortnights = estimates(result), result.within_year.query("quantity == 'biomass_cod_kt'")
    np.testing.assert_allclose(series["eaten_by_cod"], series["deaths_predation_young"], 1e-9)
    assert (series["deaths_predation_old"] == 0).all()
    cod_kt = np.append(300, fortnights["estimate"])
    needed = 1e8 * 0.4 * (0.3 / 0.8) / 1.5 * np.trapezoid(cod_kt / 300, dx=1 / 26)
    gained_kg = 1e6 * (cod_kt[-1] - 300)
    assert series["deaths_predation_young"].sum() == pytest.approx(
        needed + gained_kg / 0.2, rel=1e-5
    )
    assert gained_kg > 1e-3 * needed


def test_a_predator_that_eats_nothing_leaves_the_crab_as_they_are_alone():
    alone = {
        "stages": STAGES,
        "parameters": {k: VALUES[k] for k in ("v", "omega", "psi", "u0", "sigma_r", "sigma_m")}
        | {"K": 1e8},
    }
    both = run(config(alpha=0))
    np.testing.assert_allclose(both["biomass_kt"], run(alone, fisheries=None)["biomass_kt"], 1e-9)
    np.testing.assert_allclose(
        both[["footprint_crab_by_cod", "footprint_cod_by_crab"]], 0, atol=1e-12
    )
