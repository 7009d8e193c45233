"""Writes sections as one self-contained HTML page, with each figure also as a PNG file."""

import base64
import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from ddecrab.reporting.page.painting import has_stamp, paint
from ddecrab.reporting.page.pieces import Chart, Section, Sheet
from ddecrab.runtime.files import rewrite
from ddecrab.unit_words import KT, worded

PAGE_NAME = "report.html"


def number(value: Any) -> str:
    """Write a number for reading: three significant digits, or all of a larger whole part."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    size = abs(float(value))
    if isinstance(value, numbers.Integral):
        return str(value)
    if not math.isfinite(size):
        return "–" if math.isnan(size) else ("−∞" if value < 0 else "∞")
    return f"{value:,.0f}" if 999.5 <= size < 1e12 else f"{value:.3g}"


def _pictures(charts: Sequence[Chart], folder: Path, stamp: str) -> dict[str, bytes]:
    """Return each chart's image, and leave it among the figures of ``folder``."""
    images = {}
    for chart in charts:
        with suppress(OSError):
            image = (folder / f"figures/{chart.name}.png").read_bytes()
            if chart.settled and stamp and has_stamp(image, stamp):
                images[chart.name] = image
    missing = [chart for chart in charts if chart.name not in images]
    for chart, image in zip(missing, paint([chart.draw for chart in missing], stamp), strict=True):
        images[chart.name] = image
        rewrite(folder, f"figures/{chart.name}.png", image)
    return images


def _in_unit(item: str | Chart | Sheet, unit: str) -> str | Chart | Sheet:
    if isinstance(item, str):
        return worded(item, unit)
    item = replace(item, caption=worded(item.caption, unit))
    if isinstance(item, Sheet):
        return replace(item, table=worded(item.table, unit))

    def draw() -> Any:
        figure: Any = item.draw()
        for text in figure.findobj(lambda artist: hasattr(artist, "set_text")):
            text.set_text(worded(text.get_text(), unit))
        return figure

    return replace(item, draw=draw)


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    verdict: str = "",
    failed: bool = False,
    warnings: Sequence[str] = (),
    stamp: str = "",
    unit: str = KT,
) -> Path:
    """Write report.html and figures/ in ``folder``. The verdict stands first, red if ``failed``.

    The warnings follow it. ``stamp`` stands for all that the settled charts show: those that bear
    it are not drawn again. ``unit`` is the stock's unit of weight.
    """
    if unit != KT:
        sections = [Section(own.title, [_in_unit(x, unit) for x in own.items]) for own in sections]
        verdict, warnings = worded((verdict, warnings), unit)
    charts = [item for section in sections for item in section.items if isinstance(item, Chart)]
    images = _pictures(charts, folder, stamp)

    def picture(chart: Chart) -> str:
        return base64.b64encode(images[chart.name]).decode()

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
