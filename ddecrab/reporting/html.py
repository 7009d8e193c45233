"""Writes sections as one self-contained HTML page, with each figure also as a PNG file."""

import base64
import io
import math
import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from ddecrab.files import atomic_file
from ddecrab.reporting.page import Chart, Section, Sheet
from ddecrab.reporting.style import styled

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


def write_page(
    folder: Path, title: str, sections: Sequence[Section], verdict: str = "", failed: bool = False
) -> Path:
    """Write report.html and figures/ in ``folder``. The verdict stands first, red if ``failed``."""

    def picture(chart: Chart) -> str:
        image = io.BytesIO()
        with styled():
            chart.draw().savefig(image, format="png", pil_kwargs={"compress_level": 3})
        with atomic_file(folder / "figures" / f"{chart.name}.png") as file:
            file.write_bytes(image.getvalue())
        return base64.b64encode(image.getvalue()).decode()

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
        title=title, sections=filled, verdict=verdict, failed=failed
    )
    with atomic_file(folder / PAGE_NAME) as file:
        file.write_text(text, encoding="utf-8", errors="replace")
    return folder / PAGE_NAME
