from dataclasses import replace

import pytest

from ddecrab.errors import InputError
from ddecrab.models.catalogue import build_model
from ddecrab.stocks import load_stock, write_stock


def test_a_control_file_of_2_20_is_ignored_only_on_request(unfetched, tmp_path):
    stock = load_stock(unfetched("gmacs-2.20/snow-2024/gmacs.dat"))
    assert "priors and penalties are not read" in stock.warnings[0]
    for given in (stock, load_stock(write_stock(stock, tmp_path / "tidy"))):
        with pytest.raises(InputError, match=r"snow\.ctl .*control_files = false"):
            build_model("ebs-gmacs", given)
    assert build_model("ebs-gmacs", stock, config={"control_files": False}).years[0] == 1982


def test_a_fit_stored_before_the_refusal_still_opens(unfetched):
    """Its stock lacks the fact that names the unread file."""
    stock = load_stock(unfetched("gmacs-2.20/snow-2024/gmacs.dat"))
    facts = {key: value for key, value in stock.facts.items() if key != "unread_control"}
    assert build_model("ebs-gmacs", replace(stock, facts=facts)).settings.control_files
