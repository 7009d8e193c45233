"""Warnings and notes are text to users, and typed to the code."""

import ast
import copy
import json
from pathlib import Path

import cloudpickle

import ddecrab
from ddecrab.messages import warning


def test_a_message_is_text_that_keeps_its_meaning_on_the_way_to_a_worker():
    said = warning("odd_index", "The index {name} is {times:.0f} times K.", name="{a}", times=30.2)

    for own in (said, copy.deepcopy(said), cloudpickle.loads(cloudpickle.dumps(said))):
        assert own == "The index {a} is 30 times K." == json.loads(json.dumps(own))
        assert (own.level, own.kind, own.values["times"]) == ("warning", "odd_index", 30.2)


def test_no_template_holds_a_users_text():
    """It would break on a name with a brace in it."""
    calls = []
    for path in Path(ddecrab.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and len(node.args) == 2:
                name = getattr(node.func, "id", getattr(node.func, "attr", ""))
                if name in ("problem", "warning", "warn", "note", "assume"):
                    parts = ast.walk(node.args[1])
                    calls.append((path.name, node.lineno, ast.JoinedStr in map(type, parts)))
    assert not [call for call in calls if call[2]]
