import json
import math

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError

SURVEY = pd.Series({2001: 180.0, 2002: 20.0, 2004: 145.0, 2005: 55.0})  # its mean is 100


def test_the_survey_rule_in_each_branch():
    result = ddecrab.tier4(SURVEY, m=0.3, gamma=1.5)

    f_ofl = np.array([0.45, 0, 0.45, 0.225])
    np.testing.assert_allclose(result.by_year["f_ofl"], f_ofl)
    np.testing.assert_allclose(result.by_year["ofl_kt"], SURVEY * (1 - np.exp(-f_ofl)))
    assert (result.year, result.advice["b_msy_kt"]) == (2005, 100)
    assert "over 2001–2005 (4 surveys)" in str(result)
    assert "on the slope" in " ".join(result.notes)


@pytest.mark.parametrize("years", ["2002-2004", " 2002 – 2004", (2002, 2004), range(2002, 2005)])
def test_averaging_years_are_a_setting(years):
    result = ddecrab.tier4(SURVEY, biomass_years=years)

    assert (result.biomass_years, result.advice["b_msy_kt"]) == ((2002, 2004), 82.5)


def test_the_interval_is_that_of_the_survey_put_through_the_rule():
    table = pd.DataFrame({"year": [2001, 2002], "biomass_kt": [100, 400], "cv": [np.nan, 0.2]})

    advice = ddecrab.tier4(table, biomass_years="2001", m=0.2).advice

    factor = math.exp(1.959964 * math.sqrt(math.log(1.04)))
    assert advice["ofl_q975_kt"] == pytest.approx(400 * factor * (1 - math.exp(-0.2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"biomass_years": "2004-2001"}, "as in 1982-2021"),
        ({"biomass_years": [2001, 2002, 2004]}, "a first and a last year"),
        ({"biomass_years": "1990-1995"}, "within 2001 to 2005"),
        ({"mortality_years": "all"}, "Give --m"),
        ({"m": 27}, "such as 0.27"),
        ({"m": 0}, "above zero"),
        ({"alpha": 0.5}, "alpha may not exceed beta"),
        ({"gamma": math.nan}, "gamma"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ddecrab.tier4(SURVEY, **options)


@pytest.mark.parametrize("source", ["ebs-2020", "a\0b", "~nobody-at-all/x.csv", [1, 2]])
def test_a_source_that_is_none_is_refused(source):
    with pytest.raises(InputError, match="name of a survey"):
        ddecrab.tier4(source)


def test_results_are_written_once_and_keep_text_as_text(tmp_path):
    source = tmp_path / "<b>survey.csv"
    SURVEY.rename_axis("year").rename("biomass_kt").to_csv(source)

    result = ddecrab.tier4(source, out=tmp_path / "out")

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["advice"]["ofl_kt"] == result.advice["ofl_kt"]
    assert summary["biomass_years"] == [2001, 2005]
    assert pd.read_csv(tmp_path / "out/tier4.csv")["year"].tolist() == list(SURVEY.index)
    assert "&lt;b&gt;survey" in (tmp_path / "out/report.html").read_text()
    with pytest.raises(InputError, match="--overwrite"):
        ddecrab.tier4(source, out=tmp_path / "out")


def test_the_bering_sea_survey_gives_the_expected_b_msy(published, unfetched):
    expected = pd.read_csv(unfetched("ebs-2023/expected.csv")).set_index("run")["value"]

    for source in ("ebs-survey", published / "ebs-2023/survey/EBSCrab_AB_Sizegroup.csv"):
        result = ddecrab.tier4(source)

        assert result.biomass_years == (1982, 2021)
        assert result.advice["b_msy_kt"] == pytest.approx(expected["computed-survey-tier4"], 1e-5)
