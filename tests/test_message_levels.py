"""Whatever a fresh result says of itself is a message of the level of the list that holds it."""

from dataclasses import replace
from pathlib import Path

import pytest

import ddecrab
from ddecrab import assessment
from ddecrab.messages import Message, problem

STORED = [
    pytest.param(path, id=path.name, marks=[pytest.mark.slow] if "gmacs" in path.name else [])
    for path in sorted((Path(__file__).parent / "stored").iterdir())
]
ALONE = {"workers": 1, "progress": False}


def mistyped(result):
    return [
        (name, said)
        for name, level in {"problems": "problem", "warnings": "warning", "notes": "note"}.items()
        for said in getattr(result, name, ())
        if not (isinstance(said, Message) and said.level == level and said.kind != "unknown")
    ]


@pytest.mark.parametrize("stored", STORED)
def test_every_fresh_warning_and_note_is_a_message_of_its_level(stored, monkeypatch):
    old = ddecrab.load_fit(stored, model=next(stored.glob("model.py"), None))
    unsettled = replace(old.estimate, problems=(problem("rhat", "It failed."),), warnings=())
    monkeypatch.setattr(assessment, "infer", lambda *_, **__: unsettled)
    model = old.model.maker(
        replace(old.model.stock, notes=(), warnings=()), old.model.settings, old.model.engine
    )
    fit = assessment.assess(model, old.model_name, old.preset, old.method, old.inference, 0, False)
    rules = ["dfo:cap=0.2", "rate=0.1,max=1e3"]

    results = [
        fit,
        ddecrab.project(fit, f=3, rule=rules, interim=0.1, years=2, draws=20, progress=False),
        ddecrab.evaluate(fit, rule=rules, years=2, replicates=4, **ALONE),
        *ddecrab.check(fit, priors=True, **ALONE).values(),
        ddecrab.sweep(fit, vary="landings", **ALONE).finding,
    ]
    if "ofl_kt" in fit.advice:
        results.append(ddecrab.tier4(fit, progress=False))

    assert all(result.warnings and result.notes for result in results[1:3])
    assert not [found for result in results for found in mistyped(result)]
