"""Readers for the files of assessments written in AD Model Builder."""

from importlib import import_module

from ddecrab.errors import InputError
from ddecrab.files import PathLike
from ddecrab.stocks.admb.results import Par, read_par, read_std
from ddecrab.stocks.admb.tokens import Tokens, is_number
from ddecrab.stocks.size import SizeStock

__all__ = ["Par", "read_dat", "read_par", "read_std"]


def read_dat(path: PathLike) -> SizeStock:
    """Read a data file of GMACS, of the 2020 snow crab assessment or of the research model.

    The layout is told from the first values. Control files beside the data are read too.
    """
    tokens = Tokens(path)
    layout = _layout(tokens)
    return getattr(import_module(f"{__name__}.{layout}"), f"read_{layout}")(tokens)


def _layout(tokens: Tokens) -> str:
    head = [float(word) if is_number(word) else -1 for word in tokens.words[:6]]
    if len(head) < 6 or not 1800 <= head[0] <= 2200 or not 1800 <= head[1] <= 2200:
        begins = f"begins '{' '.join(tokens.words[:4])[:60]}'" if head else "holds no data"
        raise InputError(
            f"{tokens.path} {begins}. A data file of GMACS, of the 2020 snow crab assessment or of "
            "the research model begins with its first and last year, and then its dimensions."
        )
    if head[3] >= 1800:  # the list of years
        return "research"
    return "two_sex" if head[5] >= 1800 else "gmacs"
