"""A user's helpers are read as they are now, kept apart by folder, and sent to workers whole."""

import importlib
import pickle
import subprocess
import sys

import pytest

from ddecrab.advice.rule_text import read_rules
from ddecrab.advice.rules import OwnRule
from ddecrab.models.loading import names_in
from ddecrab.runtime.digests import digest
from ddecrab.runtime.jobs import Runner

USES = {
    "helper.py": "from helper import share\ndef rule(seen):\n    return share()\n",
    "helper/__init__.py": "import helper\ndef rule(seen):\n    return helper.share()\n",
    "helper/part.py": "from helper import part\ndef rule(seen):\n    return part.share()\n",
}


@pytest.fixture(autouse=True)
def no_helper_left():
    yield
    for name in ("helper", "helper.part", "mine"):
        sys.modules.pop(name, None)


def write(folder, share, helper="helper.py"):
    (folder / helper).parent.mkdir(parents=True, exist_ok=True)
    (folder / helper).write_text(f"def share():\n    return {share}\n")
    (folder / "mine.py").write_text(USES[helper])
    return folder / "mine.py"


def rule_in(file):
    return read_rules(file)["mine"]


@pytest.mark.parametrize("helper", USES)
def test_an_edited_helper_gives_a_new_result_and_an_unedited_one_the_same_job(helper, tmp_path):
    rules = [rule_in(write(tmp_path, share, helper)) for share in (0.1, 0.3, 0.1)]
    assert [rule.function(None) for rule in rules] == [0.1, 0.3, 0.1]
    assert digest(rules[0]) == digest(rules[2]) != digest(rules[1])


def test_a_cached_helper_with_a_class_is_watched_and_travels(tmp_path):
    def edited(share):
        file = write(tmp_path, share, "helper/part.py")
        (tmp_path / "helper/part.py").write_text(
            f"import functools\nclass Cap:\n    most = {share}\n"
            "@functools.cache\ndef share():\n    return Cap.most\n"
        )
        rule = rule_in(file)
        return digest(rule), pickle.dumps(rule)

    (first, _), (second, sent), (third, _) = map(edited, (0.1, 0.3, 0.1))
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).function(None))"
    assert first == third != second
    assert subprocess.check_output([sys.executable, "-c", program], input=sent).strip() == b"0.3"


def test_two_folders_and_the_session_keep_their_own_helpers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path, 1).parent)
    own = importlib.import_module("helper")
    north, south = (write(tmp_path / name, share) for name, share in (("n", 2), ("s", 3)))
    assert [names_in(file, "model")["share"]() for file in (north, south)] == [2, 3]
    assert sys.modules["helper"] is own


def test_a_function_is_known_by_the_helpers_that_it_reaches_in_any_folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path, 1).parent)
    helper = importlib.import_module("helper")
    rule = OwnRule(lambda seen: helper.share(), "a")
    before = digest(rule)
    helper.share = lambda: 2
    assert digest(OwnRule(rule.function, "a")) != before


def test_workers_need_not_find_the_helpers(tmp_path):
    files = [write(tmp_path / str(n), n, helper) for n, helper in enumerate(USES)]
    tasks = [{"rule": rule_in(file)} for file in files]
    with Runner(workers=2, progress=False) as runner:
        outcomes = runner.run("", lambda _, rule: {"x": rule.function(None)}, None, tasks)
    assert outcomes == [{"x": 0}, {"x": 1}, {"x": 2}]
    assert pickle.loads(pickle.dumps(tasks[0]["rule"])).label == "mine"


@pytest.mark.parametrize(
    "change",
    ["sys.version_info = (3, 99)", "digests.version = lambda n: '2' if n == 'pandas' else of(n)"],
)
def test_another_python_or_pandas_is_other_code(change):
    program = (
        "import sys; from ddecrab.runtime import digests; of = digests.version; "
        f"ours = digests.code_digest.__wrapped__; a = ours(); {change}; print(a == ours())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
