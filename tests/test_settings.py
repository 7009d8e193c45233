"""A mistake in a list of tables is named by its entry, in the words of a settings file."""

import tomllib

import pytest

from ddecrab import InputError
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.settings import parse

EFFECT = '[[effects]]\ncovariate = "cod"\non = "mortality"\n'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (EFFECT * 2 + "lag_years = -1", "[[effects]] number 2: lag_years = -1: Input should be"),
        (EFFECT + "lag_year = 1", "number 1: unknown setting 'lag_year'. Did you mean 'lag_years'"),
        (EFFECT + 'stages = "M1"', "number 1: stages = 'M1': give a list, in square brackets."),
        ('[[effects]]\ncovariate = "cod"', "[[effects]] number 1: 'on' is missing."),
        ('[effects]\ncovariate = "cod"', "write [[effects]], with two brackets"),
        ('effects = ["cod"]', "effects = 'cod': give a table"),
        ('[[stages]]\nname = "a"\n' * 31, "stages: give at most 30, not 31."),
        ('[[stages]]\nname = "a"\nmoults_to = { b = 2 }', "number 1: moults_to.b = 2: Input"),
        ('[[movement]]\nbetween = ["a", "b", "c"]', "'c']: give at most 2, not 3."),
        ('[[movement]]\nbetween = ["a"]', "between = ['a']: give more"),
    ],
)
def test_the_entry_and_the_remedy_are_named(text, said):
    with pytest.raises(InputError) as refusal:
        parse(EcosystemSettings, tomllib.loads(text))
    assert said in str(refusal.value)
    assert not [word for word in ("uple", "{'", "at least 1") if word in str(refusal.value)]
