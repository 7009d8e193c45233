"""Ctrl-C ends a command quietly, even while it and its second process are still importing."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, sys, time
class Finder:
    def find_spec(name, *_):
        if name == sys.argv[1]:
            os.killpg(0, signal.SIGINT)
            time.sleep(0.1)
            print("the import went on")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder)
from ddecrab.cli import main
sys.exit(main(["fit", "example", "--quiet", "--out", sys.argv[2]]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs groups")
@pytest.mark.parametrize("module", ["cyclopts", "ddecrab.verbs.request"])
def test_an_interrupt_during_an_import_exits_quietly_with_130(module, tmp_path):
    command = [sys.executable, "-c", PROGRAM, module, tmp_path / "o"]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "the import went on\n", "")
    assert not list(tmp_path.iterdir())
