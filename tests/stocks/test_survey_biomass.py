import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError
from ddecrab.stocks.formats.survey_biomass import read_survey_biomass

BY_GROUP = """\
SURVEY_YEAR,DISTRICT_CODE,SIZE_GROUP,BIOMASS_LBS,BIOMASS_LBS_CV,BIOMASS_MT,BIOMASS_MT_CV
2001,ALL,MALE_GE95,22046226,0.9,10000,0.1
2001,WEST,MALE_GE95,2204623,0.9,1000,0.5
2001,ALL,MALE_GE102,11023113,0.9,5000,0.3
2003,ALL,MALE_GE95,66138679,0.9,30000,0.2
2003,ALL,MALE_GE102,15432358,0.9,7000,0.4
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "survey.csv").write_text(text, encoding="utf-8-sig")
        return read_survey_biomass(tmp_path / "survey.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "year,biomass_kt\n2001,10\n2003,30.5\n",
        "Year;Biomass (t)\n2003;30500\n2002;\n2001;10000\n",
        "Survey biomass in tonnes\nyear\tMMB\tMMB lower\n2001\t10000\t1\n2003\t30500\t2\n",
        "année;biomasse (kt)\n2001;10,0\n2003;30,5\n",
        "survey_date,index_kg,stations\n2001-07-01,1e7,300\n2003-07-09,3.05e7,310\n",
    ],
)
def test_plain_tables_are_read_as_people_keep_them(read, text):
    survey = read(text)

    assert survey.years.tolist() == [2001, 2003]
    assert survey.biomass_kt.tolist() == [10, 30.5]


@pytest.mark.parametrize(
    "table",
    [
        pd.Series({2001: 10.0, 2002: np.nan, 2003: 30.5}),
        pd.Series([10.0, 30.5], pd.Index([2001, 2003], name="Year"), name="legal males"),
        pd.Series([10000, 30500], [2001, 2003], name="biomass_t"),
        pd.DataFrame({"biomass": [30.5, 10], "year": [2003, 2001]}),
        pd.DataFrame({"biomass": [10, 30.5]}, index=[2001, 2003]),
    ],
)
def test_series_and_frames_are_read_alike(table):
    survey = read_survey_biomass(table)

    assert survey.years.tolist() == [2001, 2003]
    assert survey.biomass_kt.tolist() == [10, 30.5]


def test_totals_by_size_group_give_one_group_in_tonnes_with_its_cv(read):
    usual, large = read(BY_GROUP), read(BY_GROUP, group="male ge102")

    assert (usual.biomass_kt.tolist(), usual.cv.tolist()) == ([10, 30], [0.1, 0.2])
    assert (large.name, large.biomass_kt.tolist()) == ("survey, MALE_GE102", [5, 7])
    assert usual.usual_years is None


def test_assumptions_are_noted_and_zero_is_not_missing(read):
    survey = read("year,biomass,CV (%)\n2001,10,25\n2002,NA,\n2003,0,\n")

    assert survey.biomass_kt.tolist() == [10, 0]
    assert survey.cv[0] == 0.25
    assert "no survey, in 2002" in " ".join(survey.notes)
    for phrase in ("taken as kt", "2003 is 0"):
        assert phrase in " ".join(survey.warnings)


def test_one_of_several_biomasses_must_be_chosen(read):
    text = "year,male_biomass_t,female_biomass_t\n2001,1000,5000\n2002,2000,6000\n"

    with pytest.raises(InputError, match=r"several columns.*--column"):
        read(text)
    assert read(text, column="Female biomass (t)").biomass_kt.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,biomass\n2001,10\n2001,12\n", {}, "row 3: a duplicate of row 2"),
        ("year,biomass\n2001,10\n2002,-999\n", {}, "row 3, column 'biomass'.*negative"),
        ("year,biomass\n2001,10\n202,12\n", {}, "row 3: the year is 202"),
        ("year,biomass\n", {}, "header but no rows"),
        ("year,biomass\n2001,10\n", {}, "at least two"),
        ("year,biomass (kg per tow)\n2001,10\n2002,12\n", {}, "not a unit of biomass"),
        ("year,catch_t\n2001,10\n2002,12\n", {}, "no column that is named as the biomass"),
        ("year,biomass,cv\n2001,10,20\n2002,12,25\n", {}, "too large for a CV"),
        ("year,biomass\n2001,10\n2002,12\n", {"group": "MALE_GE95"}, "no column SIZE_GROUP"),
        (BY_GROUP, {"group": "MALE_GE96"}, "Did you mean 'MALE_GE95'"),
    ],
)
def test_unusable_tables_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
