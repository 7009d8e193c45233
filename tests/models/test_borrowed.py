"""A fit says which of its biology is another stock's."""

import re
import tomllib
from dataclasses import replace

import pytest

import ddecrab
from ddecrab.models.catalogue import build_model


@pytest.fixture(scope="module")
def own():
    return replace(ddecrab.load_stock("example-ebs"), name="bay", facts={})


def borrowed(model, stock, config=None):
    """Return each setting that the warning lists, with its value."""
    text = "".join(build_model(model, stock, config=config).about.borrowed)
    return dict(re.findall(r"""([\w.]+(?:"[^"]+")?) = (\[[^\]]*\]|"\w+"|[-\d.]+)""", text))


def as_config(listed):
    return tomllib.loads("\n".join(f"{name} = {value}" for name, value in listed.items()))


def another(stock):
    """The same files with other landings, and so of no known stock."""
    catches = stock.tables["catches"]
    value = catches["value"].where(catches["year"] != 1990, catches["value"] / 10)
    return replace(stock, tables={**stock.tables, "catches": catches.assign(value=value)})


def test_the_state_space_model_lists_the_bering_seas_catchability_and_growth(own):
    assert borrowed("ebs-state-space", own) == {
        "male.survey.catchability": "0.59",
        "male.survey.size_50_mm": "38.3",
        "male.survey.size_95_mm": "56.96",
        "male.increment_mm": "6.593",
        "male.increment_slope": "0.17",
        "male.increment_scale_mm": "0.75",
        "male.sizes_mm": "[35, 135]",
    }


@pytest.mark.slow
def test_the_fit_carries_the_warning(own):
    config = {"optimizer": {"search": False}}
    fit = ddecrab.fit(own, model="ebs-two-sex", config=config, progress=False)
    (warning,) = (text for text in fit.warnings if "borrows biology from Bering Sea" in text)
    assert "mortality.base = 0.271" in warning and "growth.male.slope = 1.226" in warning


def test_what_the_user_gave_is_not_listed_even_if_it_is_the_same(own):
    given = {"male": {"survey": {"catchability": 0.59}}}
    in_stock = replace(own, settings={"ebs-state-space": given})
    rest = borrowed("ebs-state-space", own).keys() - {"male.survey.catchability"}

    assert borrowed("ebs-state-space", own, given).keys() == rest
    assert borrowed("ebs-state-space", in_stock).keys() == rest


@pytest.mark.parametrize("model", ["ebs-state-space", "ebs-two-sex", "six-stage", "ecosystem"])
def test_giving_the_settings_that_are_listed_ends_the_warning(model, own, example):
    stock = own if model.startswith("ebs") else example
    listed = borrowed(model, stock)
    assert listed and not build_model(model, stock, config=as_config(listed)).about.borrowed


def test_the_listed_rates_can_be_given_back_beside_a_known_mortality(example):
    known = {"natural_mortality": 0.3}
    config = known | as_config(borrowed("ecosystem", example, known))
    assert not build_model("ecosystem", example, config=config).about.borrowed


def test_a_start_is_no_prior(example):
    listed = borrowed("six-stage", example, {"priors": {"v": {"start": 1.0}, "psi": 0.5}})
    assert listed["priors.v"] == "1.46" and "priors.psi" not in listed


@pytest.mark.parametrize(
    ("model", "stock"),
    [
        ("ebs-two-sex", "ebs-2020/vary-m"),
        ("ebs-state-space", "murphy-2018"),
        ("ebs-research", "ebs-2023-males"),
        ("ebs-gmacs", "gmacs-bbrkc"),
        ("six-stage", "sens"),
        pytest.param("ecosystem", "scotian-shelf", marks=pytest.mark.slow),
    ],
)
def test_a_stock_borrows_nothing_from_itself(model, stock, published):
    source = published / stock if stock in ("ebs-2020/vary-m", "murphy-2018") else stock
    assert not build_model(model, ddecrab.load_stock(source)).about.borrowed


@pytest.mark.slow
def test_gmacs_borrows_only_without_a_control_file(published):
    stock = another(ddecrab.load_stock("ebs-2023"))
    assert not borrowed("ebs-gmacs", stock)

    config = {"control_files": False}
    listed = borrowed("ebs-gmacs", stock, config)
    assert listed['priors."m[male]"'] == "0.271" and listed["m_offset_years"] == "[2018, 2019]"
    assert not borrowed("ebs-gmacs", stock, config | as_config(listed))


def test_the_research_model_borrows_m_unless_the_stock_states_it(published):
    stock = another(ddecrab.load_stock("ebs-2023-males"))
    bare = replace(stock, facts={**stock.facts, "penalties": {}})

    assert borrowed("ebs-research", bare)["penalties.m_median"] == "[0.27, 0.27]"
    assert "penalties.m_median" not in borrowed("ebs-research", stock)
    assert borrowed("ebs-research", stock)["advice.tier4_m"] == "0.27"
