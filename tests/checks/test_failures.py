"""Whatever becomes of the refits, a check says so, and can be stored and drawn."""

import pytest

from ddecrab.checks.hindcast import hindcast
from ddecrab.checks.jitter import jitter
from ddecrab.checks.priors import prior_sensitivity
from ddecrab.checks.profile import plan_profile, profile
from ddecrab.checks.recovery import recovery
from ddecrab.checks.retrospective import retrospective
from ddecrab.errors import InputError
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.sections.checks import checks_section
from ddecrab.results.names import KT
from ddecrab.results.store import latest_findings, storing
from ddecrab.runtime.jobs import Failure

NAME = "<b>$x$"


@pytest.fixture(scope="module")
def fit(fitted):
    return fitted({NAME: {2001 + i: 10.0 + i % 3 for i in range(7)}})


@pytest.mark.parametrize(
    "spoil", [lambda _: Failure("No good."), lambda result: result | {"problem": "No good."}]
)
def test_no_check_passes_when_no_refit_converges(fit, runner, spoil, tmp_path, monkeypatch):
    run = runner.run
    monkeypatch.setattr(runner, "run", lambda *arguments: list(map(spoil, run(*arguments))))
    findings = [
        *(check(fit, runner, 2) for check in (retrospective, hindcast, jitter)),
        profile(fit, runner, *plan_profile(fit, "level=9,12")),
        prior_sensitivity(fit, runner),
        recovery(fit, runner, 2),
    ]
    for finding in findings:
        with storing(finding, tmp_path / "checks", KT):
            assert finding.passed is None
            assert "No good." in finding.notes[0]

    stored = latest_findings(tmp_path / "checks")
    page = write_page(tmp_path, "", [checks_section(stored)]).read_text()
    assert list(map(repr, stored)) == list(map(repr, findings))
    assert page.count("undecided") == len(findings)
    assert NAME not in page


def test_a_damaged_finding_is_named(tmp_path):
    (tmp_path / "runs-1").mkdir()
    (tmp_path / "runs-1" / "finding.json").write_text("[1")
    with pytest.raises(InputError, match=r"runs-1.*damaged"):
        latest_findings(tmp_path)


def test_a_finding_of_a_later_kind_is_not_called_damaged(tmp_path):
    (tmp_path / "new-1").mkdir()
    (tmp_path / "new-1" / "finding.json").write_text('{"kind": "new", "format_version": 1}')
    with pytest.raises(InputError, match="later ddecrab"):
        latest_findings(tmp_path)
