"""What GMACS does in cases that no published run has, against closed forms and equivalent runs."""

import re
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import ddecrab
from ddecrab.advice.status import advice
from ddecrab.errors import InputError
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS
from ddecrab.stocks import load_stock, write_stock

Z = np.arange(85.0, 140, 10)
POT_SIZE = "105 1 200 0 0 1 2 0 0 0 0 0 0 0.3"
Q = "0.8 0.1 2 0 0 1 -1"


def built(folder, **config):
    return build_model("ebs-gmacs", load_stock(folder), config=config)


def starts(model):
    return {name: own.start for name, own in model.parameters.items()}


def said(model, kind):
    return [text for text in (*model.stock.warnings, *model.about.warnings) if text.kind == kind]


def rewrite(path, *changes):
    text = path.read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, new, text)
        assert count
    path.write_text(text)


def in_older_layout(folder):
    """Rewrite the king crab's control file for 2.20.15 to 2.20.28."""
    leading = r"0 0 1 (-?1) 0 0 0 0 0 0 0.3 # (R0|Rinit|Rbar|size|scale|sigma|steepness|rho|N)\n"
    rewrite(
        folder / "king.ctl",
        ("0 # treatments|0 0 # forms", ""),
        (leading, r"\1 0 0 1\n"),
        ("2 6 2 # selectivity", "2 5 2"),
        ("2 5 5 # retention", "2 6 6"),
    )
    return folder


@pytest.mark.parametrize(
    ("old", "new", "name", "at", "value"),
    [
        (Q, "0.8 0.1 0.8 0 0 1 -1", "q", 0, 0.45),
        (Q, "0.8 1 2 0 0 1 -1", "q", 0, 1.5),
        (Q, "0.1 0.1 2 0 0 1 11", "q", 0, 1.05),  # its phase is after the last
        (POT_SIZE, "81 81 144 0 0 1 -2 0 0 0 0 0 0 0.3", "log_selectivity", 0, np.log(108)),
        ("0.01 0 0.5 45 1 -1 -12 4", "0 0 0.5 45 -1 -1 -10 4", "log_f", 1, -3),
    ],
)
def test_a_fixed_parameter_on_a_bound_takes_the_midpoint(king, tmp_path, old, new, name, at, value):
    model = built(king.written(tmp_path, ctl=(old, new), par=None))

    assert model.parameters[name].start[at] == pytest.approx(value)
    assert name.removeprefix("log_") in said(model, "fixed_on_bound")[0]


def test_a_start_file_keeps_a_fixed_parameter_on_its_bound(king, tmp_path):
    king.written(tmp_path, ctl=(Q, "0.8 0.1 0.8 0 0 1 -1"))
    (tmp_path / "gmacs.par").rename(tmp_path / "gmacs.pin")

    model = built(tmp_path)

    assert model.parameters["q"].start == 0.8
    assert not said(model, "fixed_on_bound")


def test_logarithms_without_a_midpoint_are_refused(king, tmp_path):
    with pytest.raises(InputError, match=r"extra_cv q1, .* logarithms have no midpoint"):
        built(king.written(tmp_path, ctl=("0.0001 1e-05 1 ", "1 0 1 ")))


def test_a_start_file_of_another_run_is_refused_only_if_it_is_asked_for(king, tmp_path):
    (king.written(tmp_path) / "gmacs.pin").write_text("# theta:\n7 7 7\n")

    model = built(tmp_path)

    assert model.parameters["m"].start.tolist() == [0.2, 0.3]
    assert "97 parameters, and this file only 3" in said(model, "pin_unused")[0]
    with pytest.raises(InputError, match=r"gmacs\.pin, line 2 .* another run.* switch"):
        built(king.written(tmp_path, driver=("1 0 0 9999", "1 1 0 9999")))


def test_tier_4_once_gave_each_directed_fleet_the_whole_of_m(king, tmp_path):
    in_older_layout(king.written(tmp_path, prj=("0 1 1\n", "0 0 1\n")))
    # The stock is above this B_MSY, so F_OFL is F_MSY.
    rule = {"tier": 4, "gamma": 0.5, "biomass_years": [2006, 2007]}
    each, shared = (built(tmp_path, version=f"2.20.{v}", advice=rule) for v in (17, 18))
    params, F = each.published(), 0.5 * 0.2
    weight, pot, kept = 4e-7 * Z**3.1, expit((Z - 110) / 6), expit((Z - 115) / 3)

    @jax.jit
    def by_season(model, params):
        outlook = model.outlook(params, model.history(params))
        return model.run(outlook, outlook.advice_year.fished_at(2 * F)).numbers[:, 0].sum(axis=1)

    def caught(N, share_of_m, selected, killed):
        hazard = share_of_m * 0.2 + F * selected
        return (N * weight * F * killed * -np.expm1(-hazard) / hazard).sum()

    found, N = jax.jit(advice)(each, params), np.asarray(by_season(each, params))

    ofl = caught(N[1], 0.2, pot, pot * (kept + 0.2 * (1 - kept))) + caught(N[3], 0.4, 1, 0.8)
    assert found["status"] > 1
    assert found["f_msy"] == pytest.approx(2 * F)
    assert found["ofl"] == pytest.approx(ofl, rel=1e-6)
    assert said(each, "tier4_f_for_each")
    assert shared.layout.tier4_fleets == 1


def test_a_version_that_the_objective_cannot_tell_is_a_guess(king, tmp_path):
    in_older_layout(king.written(tmp_path, prj=("0 1 1\n", "0 0 1\n")))
    joined = {"joined_parts": "weighted"}
    model = built(tmp_path, quirks=joined)
    objective = jax.jit(lambda model, params: model.objective(params))(model, model.published())
    rewrite(tmp_path / "gmacs.par", ("^", f"# Objective function value = {objective}\n"))

    assert not said(model, "version_guessed")
    assert said(built(tmp_path, quirks=joined, advice={"tier": 4}), "version_guessed")


def test_rival_discard_mortalities_are_refused(king, tmp_path):
    rewrite(king.written(tmp_path) / "king.dat", (r"(?m)^(2003 2 1 1 \S+ 0.05 .*) 0.2$", r"\1 0.3"))

    with pytest.raises(
        InputError, match=r"discard mortality of both 0\.2 and 0\.3 for Pot in 2003"
    ):
        built(tmp_path)


def test_the_discards_of_a_fleet_without_a_last_row_live_with_a_warning(
    king, king_folder, tmp_path
):
    last_trawl = r"(?m)^2012 4 2 1 .*\n"
    king.written(tmp_path, par=None, dat=("0 3 12 12 12", "0 3 12 12 11"))
    rewrite(tmp_path / "king.dat", (last_trawl, ""))
    model = built(tmp_path)
    earlier = built(tmp_path, advice={"selectivity_years": [2011, 2011]})

    killed = jax.jit(lambda m, params: m.outlook(params, m.history(params)).advice_year.killed[1])

    np.testing.assert_allclose(killed(model, starts(model)), 0, atol=1e-30)
    np.testing.assert_allclose(killed(earlier, starts(earlier)), 0.8)
    assert "Trawl has no catch row in 1 of the 1 year" in said(model, "discards_spared")[0]
    assert not said(earlier, "discards_spared") + said(built(king_folder), "discards_spared")


def with_worded_indices(folder, first_column):
    """Give the king crab two indices in words. The first has a row of the series given."""
    worded = (
        f"1 2 biomass sel Survey male undetermined undetermined 2\n1 2001 1 900 0.1 1 0\n"
        f"{first_column} 2002 1 500 0.1 1 0\n"
        "biomass sel+ret Survey male undetermined undetermined 1\n2 2003 1 400 0.1 1 0\n"
    )
    rewrite(folder / "king.dat", (r"(?s)0 1 1 13\n.*?\n999\n", worded))
    rewrite(
        folder / "king.ctl",
        ("# q\n", "\n0 1 3 0 0 0 0 0 0 0.3\n"),
        ("# catchability\n", "\n0.4 0.1 2 0 0 1 -1\n"),
        ("# extra\n", "\n0 0 0 0 0 0 0.3\n0.1 0.01 1 0 0 1 -1\n"),
    )
    return folder


def test_the_first_column_of_an_index_in_words_once_picked_its_series(king, tmp_path):
    later = built(with_worded_indices(king.written(tmp_path, par=None), 2))
    model = built(in_older_layout(tmp_path), version="2.20.25")

    def of_2002(model):
        rows = model.design.rows["indices"]
        (row,) = np.flatnonzero(rows["year"] == 2002)
        q = model.parameters["q"].start[model.data.processes.q["index"][row]]
        return q, rows["type"][row], model.observed["index"].weight[row]

    assert of_2002(model) == (0.4, "retained", 3)
    assert of_2002(later) == (0.8, "total", 1)
    for config in ({}, {"version": "2.20.27"}):
        with pytest.raises(InputError, match=r'an index in words .* version = "2\.20\.25"'):
            built(tmp_path, **config)
    with pytest.raises(InputError, match="the index series 3, which no header describes"):
        built(in_older_layout(with_worded_indices(king.written(tmp_path, par=None), 3)))


@pytest.mark.parametrize(
    ("kind", "version", "size_50"),
    [
        (1, "2.20.34", 105 ** np.exp(0.02)),
        (2, "2.20.34", 105 * np.exp(0.02)),
        (2, "2.20.28", 105 ** np.exp(0.02)),
    ],
)
def test_deviations_multiply_or_add_to_a_logarithm(king, tmp_path, kind, version, size_50):
    king.written(tmp_path, par=None, ctl=(POT_SIZE, f"105 1 200 0 0 1 2 0 0 0 0 {kind} 1 0.3"))
    stock = load_stock(in_older_layout(tmp_path) if version == "2.20.28" else tmp_path)
    model = built(write_stock(stock, tmp_path / "tidy"), version=version)
    params = starts(model) | {"deviation": np.array([0, 0.02])}  # of 2005 and 2006

    pot = jax.jit(lambda model, x: model.selectivity(x)[0][:, 0, 0])(model, params)

    np.testing.assert_allclose(pot[5], expit((Z - size_50) / 5))
    np.testing.assert_allclose(pot[6], expit((Z - 105) / 5))


@pytest.mark.parametrize("config", [{}, {"version": "2.20.25"}])
def test_deviations_that_may_be_indexed_otherwise_are_refused(king, tmp_path, config):
    king.written(tmp_path, par=None, ctl=(POT_SIZE, "105 1 200 0 0 1 2 0 0 0 0 2 1 0.3"))

    with pytest.raises(InputError, match=r'yearly deviations .* version = "2\.20\.28"'):
        built(in_older_layout(tmp_path), **config)


def test_a_mirror_of_a_later_fleet_is_refused(king, tmp_path):
    king.written(tmp_path, par=None, ctl=("2 6 2 # selectivity", "2 -3 2"))

    with pytest.raises(InputError, match=r"mirror of a later fleet.* selectivity of Trawl male"):
        built(tmp_path)


def with_females(stock, stages=1, **tables):
    """Give the king crab females that are like their males, and start them unfished."""
    priors = stock.tables["priors"].query("parameter not in ('log_initial', 'm')")
    growth = priors[priors["parameter"].isin(["growth", "moult"])]
    groups = ["male", "female"] if stages == 1 else ["male mature"]
    m = pd.DataFrame({"element": groups, "parameter": "m", "start": 0.2, "lower": 0, "upper": 1})
    copies = growth.assign(element="fe" + growth["element"])
    curves = stock.tables["curves"].query("curve == 'mature'").assign(sex="both")
    tables = {
        "priors": pd.concat([priors, copies, m.assign(estimated="no")]),
        "curves": pd.concat([curves, curves.assign(curve="terminal_moult", value=0.4)]),
        "weights": stock.tables["weights"].assign(sex="both"),
        "published": stock.tables["published"][:0],
    } | tables
    structure = stock.facts["control"]["structure"]
    others = ("male immature", "female mature", "female immature")[: 3 * (stages - 1)]
    structure = structure | {
        "initial": "unfished",
        "recruitment": {"classes": {"male": 2, "female": 2}},
        "growth": dict.fromkeys(("male", "female"), structure["growth"]["male"]),
        "mortality": {group: {"same_as": "male mature"} for group in others},
    }
    for process in ("selectivity", "retention"):
        structure[process] = structure[process] | {
            name.replace("male", "female"): {"same_as": name} for name in structure[process]
        }
    biology = {"sexes": 2, "maturity_states": stages, "largest_class": [6, 6]}
    facts = {"gmacs": stock.facts["gmacs"] | biology, "control": {"structure": structure}}
    return replace(stock, tables={**stock.tables, **tables}, facts={**stock.facts, **facts})


@pytest.fixture(scope="module")
def males(king_folder):
    return load_stock(king_folder)


def test_an_unfished_start_has_the_first_years_sex_ratio(males):
    model = build_model("ebs-gmacs", with_females(males))
    stored = model.settings.model_dump(mode="json")
    del stored["quirks"]["unfished_sexes"]  # as in a fit of an earlier release
    params = starts(model) | {"logit_male_share": logit(0.7) * np.array([1, -1, *10 * [0]])}
    initial = jax.jit(lambda model, x: model.population(x).initial)

    even = initial(build_model("ebs-gmacs", model.stock, config=stored), params)

    np.testing.assert_allclose(even[0], even[1])
    np.testing.assert_allclose(initial(model, params), [1.4 * even[0], 0.6 * even[1]])


@pytest.mark.parametrize(("version", "rows", "free"), [(27, 1, 1), (28, 1, 0), (28, 2, 2)])
def test_a_lone_deviation_of_female_f_is_fixed_from_version_28(king, tmp_path, version, rows, free):
    stock = load_stock(in_older_layout(king.written(tmp_path)))
    females = stock.rows("catches", fleet="Trawl")[:rows].assign(sex="female")
    stock = with_females(stock, catches=pd.concat([stock.tables["catches"], females]))

    model = build_model("ebs-gmacs", stock, config={"version": f"2.20.{version}"})

    deviations = model.parameters["log_female_ratio_deviation"]
    assert deviations.start.tolist() == rows * [0]
    assert deviations.free.sum() == free


@pytest.mark.parametrize(
    ("sex", "ignored", "states"),
    [("male", "shell", [0, 0, 1, 1]), ("both", "maturity", [0, 1, 0, 1])],
)
def test_a_composition_is_of_its_maturity_or_else_of_its_shell(males, sex, ignored, states):
    """The states are immature new, immature old, mature new and mature old."""
    sizes = males.tables["compositions"].copy()
    sizes.loc[sizes["series"] == "s3", ["sex", "maturity", "shell"]] = sex, "mature", "old"
    stock = with_females(males, stages=2, compositions=sizes)

    usual, literal = (
        build_model("ebs-gmacs", stock, config={"quirks": quirks})
        for quirks in ({}, {"composition_labels": "all"})
    )

    for model, counted in ((usual, states), (literal, [0, 0, 0, 1])):
        sampling, _ = model.data.sampled.sizes["sizes_robust"]
        assert (sampling.counted[..., 0] == counted).all()
    assert any(f"the {ignored} that" in text for text in said(usual, "composition_label_ignored"))
    assert not said(literal, "composition_label_ignored")


def test_females_that_are_like_males_but_twice_as_heavy_triple_the_mature_biomass(males):
    weights = males.tables["weights"]
    heavy = weights.assign(sex="female", weight_g=2 * weights["weight_g"])
    stock = with_females(males, weights=pd.concat([weights, heavy]))
    alone, both = (
        build_model("ebs-gmacs", stock, config={"mature_biomass": counted})
        for counted in ("males", "both-sexes")
    )
    params = starts(alone)
    results = jax.jit(lambda model, x: (advice(model, x), model.series(x, 1.0)[BIOMASS]))

    (usual, males_kt), (found, both_kt) = results(alone, params), results(both, params)

    np.testing.assert_allclose(both_kt, 3 * males_kt)
    for name, ratio in {"b_msy_kt": 3, "tier4_b_msy_kt": 3, "f_msy": 1, "ofl_kt": 1}.items():
        assert found[name] == pytest.approx(ratio * usual[name]), name


def test_estimates_that_moved_a_lone_deviation_rule_out_the_versions_that_fix_it(king, tmp_path):
    stock = load_stock(in_older_layout(king.written(tmp_path)))
    females = stock.rows("catches", fleet="Trawl")[:1].assign(sex="female")
    stock = with_females(stock, catches=pd.concat([stock.tables["catches"], females]))
    parameters = build_model("ebs-gmacs", stock, config={"version": "2.20.27"}).parameters
    rows = [
        (name, element, start + 0.7 * (name == "log_female_ratio_deviation"), np.nan)
        for name, own in parameters.items()
        for element, start in zip(own.index, own.start, strict=True)
    ]
    published = pd.DataFrame(rows, columns=["quantity", "element", "value", "sd"])

    model = build_model(
        "ebs-gmacs", replace(stock, tables={**stock.tables, "published": published})
    )

    assert model.parameters["log_female_ratio_deviation"].free.all()


def test_options_that_no_one_version_allows_are_refused_without_a_setting(king, tmp_path):
    king.written(tmp_path, par=None, ctl=(POT_SIZE, "105 1 200 0 0 1 2 0 0 0 0 2 1 0.3"))

    with pytest.raises(InputError, match=r"yearly deviations .* for no version"):
        built(in_older_layout(with_worded_indices(tmp_path, 2)), version="2.20.28")


def test_slips_in_an_export_are_named(king, tmp_path):
    king.written(tmp_path, par=None, ctl=(POT_SIZE, "105 1 200 0 0 1 2 0 0 0 0 1 1 0.3"))
    folder = write_stock(load_stock(tmp_path), tmp_path / "tidy")
    catches = pd.read_csv(folder / "catches.csv")
    catches.loc[catches.query("fleet == 'Pot'").index[-1], "discard_mortality"] = 0.9
    catches.to_csv(folder / "catches.csv", index=False)

    assert "Pot in 2012" in said(built(folder), "rival_discard_mortality")[0]
    rewrite(folder / "stock.toml", (r'(multiplying_deviations = \[\s*")selectivity ', r"\1"))
    with pytest.raises(InputError, match="multiplying_deviations"):
        built(folder)


@pytest.mark.slow
def test_tier_4_from_a_tier_3_fit_says_that_each_fleet_gets_all(king, tmp_path):
    in_older_layout(king.written(tmp_path, prj=("0 1 1\n", "0 0 1\n")))
    fit = ddecrab.fit(tmp_path, preset="published", config={"version": "2.20.17"}, progress=False)

    result = ddecrab.tier4(fit, progress=False)

    assert "tier4_f_for_each" in [text.kind for text in result.warnings]
    assert "for each of 2 directed fleets" in result.notes[0]


def test_swapped_bounds_and_years_past_the_data_are_named(king, tmp_path):
    model = built(king.written(tmp_path), advice={"recruitment_years": [2003, 2021]})
    assert "recruitment_years runs to 2021" in said(model, "years_past_the_data")[0]
    with pytest.raises(InputError, match="lower bound is above its upper"):
        built(king.written(tmp_path, par=None, ctl=(Q, "0.8 2 0.1 0 0 1 -1")))
