"""The pieces from which a report is put together. All their text is plain, and is escaped."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ParamSpec, Self

import pandas as pd
from matplotlib.figure import Figure

P = ParamSpec("P")


def file_name(title: str) -> str:
    """Return a name for a chart, from a title that may hold a user's text."""
    return re.sub(r"[^\w-]+", "_", title.lower()).strip("_")


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure, drawn only when the page is written. It is saved as ``figures/<name>.png``."""

    name: str
    caption: str
    draw: Callable[[], Figure]
    settled: bool = False  # it shows the fit alone, and no later projection or check changes it


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table for the page. A long one is ``folded`` until the reader opens it."""

    caption: str
    table: pd.DataFrame
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, figures and tables in order."""

    title: str
    items: list[str | Chart | Sheet] = field(default_factory=list)

    def add_chart(
        self, name: str, caption: str, draw: Callable[P, Figure], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        self.items.append(Chart(name, caption, partial(draw, *args, **kwargs)))

    def add_sheet(self, caption: str, table: pd.DataFrame, folded: bool = False) -> None:
        self.items.append(Sheet(caption, table, folded))

    def settled(self) -> Self:
        """Return this section with its charts marked as settled."""
        items = [replace(x, settled=True) if isinstance(x, Chart) else x for x in self.items]
        return replace(self, items=items)
