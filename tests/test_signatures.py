"""The public functions and results say what they take and hold."""

from typing import Any, get_type_hints

import pytest

import ddecrab
from ddecrab.advice.tier4 import Tier4Advice
from ddecrab.checks.finding import Finding
from ddecrab.sweeps.analysis import Sweep

PUBLIC = [*(getattr(ddecrab, name) for name in ddecrab.__all__), Finding, Sweep, Tier4Advice]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_no_signature_has_a_bare_any(public):
    hints = get_type_hints(public)
    assert not [name for name, hint in hints.items() if hint in (Any, Any | None)]
