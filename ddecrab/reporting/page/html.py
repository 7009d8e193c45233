"""Writes sections as one self-contained HTML page, with each figure also as a PNG file."""

import base64
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import jinja2

from ddecrab.phrases import number
from ddecrab.reporting.page.painting import has_stamp, paint
from ddecrab.reporting.page.pieces import Chart, Section, Sheet
from ddecrab.runtime.files import rewrite

PAGE_NAME = "report.html"


def _file_names(charts: Sequence[Chart]) -> dict[Chart, str]:
    """Name each chart's file. Of those that share a name, all but the last get a number."""
    names: dict[Chart, str] = {}
    for chart in reversed(charts):
        taken = {name.casefold() for name in names.values()}  # as some file systems compare them
        tries = [chart.name, *(f"{chart.name}-{n + 1}" for n in range(1, len(charts)))]
        names[chart] = next(name for name in tries if name.casefold() not in taken)
    return names


def _pictures(charts: Sequence[Chart], folder: Path, stamp: str) -> dict[Chart, bytes]:
    """Return each chart's image, and leave it among the figures of ``folder``."""
    images, names = {}, _file_names(charts)
    for chart in charts:
        with suppress(OSError):
            image = (folder / f"figures/{names[chart]}.png").read_bytes()
            if chart.settled and stamp and has_stamp(image, stamp):
                images[chart] = image
    missing = [chart for chart in charts if chart not in images]
    for chart, image in zip(missing, paint([chart.draw for chart in missing], stamp), strict=True):
        images[chart] = image
        rewrite(folder, f"figures/{names[chart]}.png", image)
    return images


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    verdict: str = "",
    failed: bool = False,
    warnings: Sequence[str] = (),
    stamp: str = "",
) -> Path:
    """Write report.html and figures/ in ``folder``. The verdict stands first, red if ``failed``.

    The warnings follow it. ``stamp`` stands for all that the settled charts show: those that bear
    it are not drawn again.
    """
    charts = [item for section in sections for item in section.items if isinstance(item, Chart)]
    images = _pictures(charts, folder, stamp)

    def picture(chart: Chart) -> str:
        return base64.b64encode(images[chart]).decode()

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"number": number, "picture": picture}
    environment.tests |= {
        "chart": lambda x: isinstance(x, Chart),
        "sheet": lambda x: isinstance(x, Sheet),
    }
    filled = [section for section in sections if section.items]
    text = environment.get_template("page.html.jinja").render(
        title=title, sections=filled, verdict=verdict, failed=failed, warnings=warnings
    )
    rewrite(folder, PAGE_NAME, text.encode("utf-8", errors="replace"))
    return folder / PAGE_NAME
