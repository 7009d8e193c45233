import os
import signal
from contextvars import ContextVar

import pytest

from ddecrab.reporting.figures.style import panels
from ddecrab.reporting.page import painting
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.pieces import Chart, Section
from ddecrab.runtime.cores import core_limit


def line(slope):
    figure, (ax,) = panels(height=1)
    ax.plot([0, 1], [0, slope])
    return figure


@pytest.mark.parametrize("killed", [False, True])
def test_a_second_painter_gives_the_same_images_even_if_it_dies(killed, monkeypatch):
    monkeypatch.setattr(painting, "_painter", ContextVar("painter", default=None))
    drawings = [lambda slope=slope: line(slope) for slope in range(1, 5)]
    with core_limit(2), painting.second_painter():
        worker, ready = painting._painter.get()
        ready.result()
        if killed:
            os.kill(worker.submit(os.getpid).result(), signal.SIGKILL)
        shared = painting.paint(drawings, "")
    assert shared == painting.paint(drawings, "") and len(set(shared)) == 4


def test_only_whole_settled_figures_of_the_same_fit_are_kept(tmp_path):
    def drawn(stamp):
        names = []
        charts = [
            Chart(name, "", lambda name=name: names.append(name) or line(1), name == "fit")
            for name in ("fit", "check")
        ]
        write_page(tmp_path, "", [Section("", charts)], stamp=stamp)
        return names

    assert [drawn("a"), drawn("a"), drawn("b")] == [["fit", "check"], ["check"], ["fit", "check"]]
    file = tmp_path / "figures" / "fit.png"
    file.write_bytes(file.read_bytes()[:-100])
    assert drawn("b") == ["fit", "check"]
