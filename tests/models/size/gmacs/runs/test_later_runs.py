"""Authors' runs for which GMACS's output is not at hand: those of 2026, and changed ones."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ddecrab
from ddecrab.errors import InputError
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space
from ddecrab.stocks import load_stock


def built(folder, **config):
    return build_model("ebs-gmacs", load_stock(folder), config=config)


def copied(source, folder, *left_out):
    ignored = shutil.ignore_patterns(*left_out)
    shutil.copytree(source, folder, copy_function=shutil.copyfile, ignore=ignored).chmod(0o755)
    return folder


def test_a_fixed_q_on_its_bound_gives_what_gmacs_gave(unfetched, tmp_path):
    control = copied(unfetched("gmacs-2.20/smbkc-2024"), tmp_path / "run") / "sm24.ctl"
    control.write_bytes(control.read_bytes().replace(b"0.5        1.2 ", b"0.5        1.0 "))

    fit = ddecrab.fit(control.parent, progress=False)

    assert fit.summary["objective"] == pytest.approx(-408.6895, abs=5e-5)
    assert fit.outputs["advice"]["ofl"].estimate == pytest.approx(157.04, abs=5e-3)
    assert any("q q1 from 1 to 0.75" in text for text in fit.warnings)


def test_a_stale_start_file_changes_nothing_but_warns(unfetched, tmp_path):
    source = unfetched("gmacs-2.20/nsrkc-2024")
    pin = copied(source, tmp_path / "run") / "gmacs.pin"
    shutil.copyfile(unfetched("gmacs-later/nsrkc-2024-stale.pin"), pin)

    stock = load_stock(pin.parent)

    pd.testing.assert_frame_equal(stock.tables["priors"], load_stock(source).tables["priors"])
    assert "gmacs.pin is not used" in stock.warnings[0]


@pytest.mark.parametrize(
    "change", [("0 3 12 12 12", "0 0 3 12 12 12"), ("0 0\n9999", "0 1 0\n9999")]
)
def test_a_switch_of_a_later_version_changes_nothing_but_warns(king, king_folder, tmp_path, change):
    model = built(king.written(tmp_path, dat=change))

    for name, table in load_stock(king_folder).tables.items():
        pd.testing.assert_frame_equal(model.stock.tables[name], table)
    assert "fitted by the equations of 2.20.34" in model.about.warnings[0]


def test_what_a_later_version_adds_is_refused_by_name(king, tmp_path):
    with pytest.raises(InputError, match=r"option 1 for extrapolating effort \(king\.dat, line 6"):
        built(king.written(tmp_path, dat=("0 3 12 12 12", "0 1 3 12 12 12")))
    data = king.written(tmp_path, dat=("0 3 12 12 12", "0 0 3 12 12 12")) / "king.dat"
    data.write_text(data.read_text().replace("0 0\n9999", "1 2 2005 85 0.5 1 0\n9999"))
    with pytest.raises(InputError, match="'male maturity data': ddecrab lacks these"):
        built(tmp_path)


@pytest.mark.parametrize(("version", "warns"), [("2.20.37", True), ("2.20.32b", False)])
def test_the_last_layout_is_also_that_of_these_versions(king, tmp_path, version, warns):
    (king.written(tmp_path) / "Gmacsall.out").write_text(f"## GMACS Version {version}; ** A **\n")

    assert any(text.kind == "later_version" for text in built(tmp_path).about.warnings) == warns


def test_the_runs_of_2026_are_read(unfetched):
    later = unfetched("gmacs-later")

    bristol, eastern = built(later / "bbrkc-2026"), built(later / "eag-2026")
    with pytest.raises(InputError, match=r'line 27: lambda = -1 .* mature_biomass = "both-sexes"'):
        built(later / "aleutians-2026")
    both = built(later / "aleutians-2026", mature_biomass="both-sexes")

    rows = bristol.stock.tables["catches"].groupby("series").size()
    assert rows.tolist() == [50, 35, 35, 49, 26, 26, 29]
    assert "later version of GMACS than 2.20.34" in bristol.about.warnings[0]
    assert eastern.parameters["deviation"].free.sum() == 2 * len(range(2005, 2025))
    assert len(eastern.structure.multiplying_deviations) == 2
    assert both.layout.counts_both_sexes


def tier_3_by_plain_loops(model, params, sexes):
    """Return B35, F35 and the OFL of crab with one state, from the average year's rates."""
    outlook = jax.device_get(jax.jit(lambda m, x: m.outlook(x, m.history(x)))(model, params))
    own, calendar = outlook.average_year, model.layout.calendar
    G, weight = outlook.growth[own.growth_period], own.weight_kt[:, 0]

    def year(N, directed_f, fished=1):
        F = fished * own.fishing_mortality * np.where(own.directed[:, None], directed_f, 1)
        ofl = 0
        for season, share in enumerate(own.mortality_shares):
            if season == calendar.mating:
                biomass = (N * weight * model.data.mature[:, 0])[:sexes].sum()
            M = share * own.natural_mortality[:, 0]
            met, dead = ((F[season, ..., None] * x).sum(0) for x in (own.captured, own.killed))
            ofl += (N * weight * dead * -np.expm1(-M - met - 1e-10) / (M + met + 1e-10)).sum()
            N = N * np.exp(-M - dead)
            if season == calendar.growth:
                N = N * (1 - own.moulting) + np.einsum("hl,hlm->hm", N * own.moulting, G)
            if season == calendar.recruitment:
                N = N + own.recruits
        return N, biomass, ofl

    def settled(directed_f, fished=1):
        N = 0 * weight
        for _ in range(199):
            N, biomass, _ = year(N, directed_f, fished)
        return biomass

    b_35, N = 0.35 * settled(0, fished=0), outlook.numbers[:, 0]
    f_35 = brentq(lambda F: settled(F) - b_35, 0, 5)
    f_ofl = brentq(lambda F: F - f_35 * min(1, (year(N, F)[1] / b_35 - 0.1) / 0.9), 0, 5)
    return b_35, f_35, year(N, f_ofl)[2]


@pytest.mark.slow
@pytest.mark.parametrize(("run", "sexes"), [("bbrkc", 1), ("eag", 1), ("aleutians", 2)])
def test_a_run_of_2026_converges_and_gets_the_advice_of_plain_loops(unfetched, run, sexes):
    config = {"mature_biomass": "both-sexes"} if sexes == 2 else {}

    fit = ddecrab.fit(unfetched(f"gmacs-later/{run}-2026"), config=config, progress=False)

    params = Space.of(fit.model.parameters).unflatten(fit.estimate.point)
    found = [fit.outputs["advice"][name].estimate for name in ("b_msy_kt", "f_msy", "ofl_kt")]
    assert fit.converged
    np.testing.assert_allclose(found, tier_3_by_plain_loops(fit.model, params, sexes), rtol=1e-6)
