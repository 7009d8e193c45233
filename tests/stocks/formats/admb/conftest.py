"""Small data files of our own making, in each layout."""

import pytest

HEAD = """2001 2003  # years
3 3  # seasons, fleets
2 1 2 3  # sexes, shell conditions, maturity states, size classes
3 3 3 1
3 3
30 40 50 60
1
0.6 0.1 0.3
Pot Trawl Survey
1 1 1
"""
CATCHES = """2
2 1
2001 2 1 1 10 0.05 1 1 1 0 0.3
2002 2 1 1 24 0.05 1 1 0.5 0 0.3
2003 2 2 0 700 0.2 2 2 1 0 0.8
"""
INDICES = """2
1 1
3
1 2001 1 3 1 1 100 0.1 1 0{0}
1 2004 1 3 1 1 120 0.2 1 0{0}
2 2004 1 3 2 2 60 0.3 1 0{0}
"""
SIZES = """2
1 2
3 3
2001 2 1 1 1 0 0 50 0 1 3
2001 1 3 1 0 0 1 100 1 2 3
2004 1 3 2 0 0 2 80 4 5 6
"""
GROWTH = "1\n2\n35 1 8 0.03\n36 2 7 0.04\n"
WORDED = """1 2
BIOMASS retained Pot male undetermined undetermined 2
2001 2 10 0.05 1 0 0.3
2002 2 24 0.05 0.5 0 0.3
ABUNDANCE discard Trawl undetermined undetermined undetermined 1
2003 2 700 0.2 1 0 0.8
1 2
biomass sel Survey males mature undetermined 2
1 2001 1 100 0.1 1 0
1 2004 1 120 0.2 1 0
biomass sel Survey female immature undetermined 1
2 2004 1 60 0.3 1 0
1 3
retained Pot male undetermined undetermined 1 3
2001 2 50 0 1 3
total Survey male mature undetermined 1 3
2001 1 100 1 2 3
total Survey female immature undetermined 1 3
2004 1 80 4 5 6
"""
GMACS = {
    "2.01": HEAD + CATCHES + INDICES.format("") + SIZES + GROWTH + "0\n9999\n",
    "no environment": HEAD + CATCHES + INDICES.format("") + SIZES + GROWTH + "9999\n",
    "2.10": f"{HEAD}0\n{CATCHES}0\n{INDICES.format('')}0\n{SIZES}{GROWTH}0\n9999\n",
    "2.20": f"{HEAD}0\n{CATCHES}0\n{INDICES.format('')}0\n{SIZES}{GROWTH}0 0\n9999\n",
    "2.20.29": f"{HEAD}0\n{CATCHES}0\n{INDICES.format(' 1')}0\n{SIZES}{GROWTH}0 0\n9999\n",
    "2.20.34": f"{HEAD}0\n{CATCHES}0\n{INDICES.format(' 1')}999\n0\n{SIZES}{GROWTH}0 0\n9999\n",
    "worded": HEAD + WORDED + GROWTH + "1 0\n9999\n",
}


@pytest.fixture(scope="session")
def gmacs():
    """The same data in each of GMACS's layouts."""
    return GMACS


@pytest.fixture
def write(tmp_path):
    def write(text, name="crab.dat"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write
