"""Readers for the files of assessments written in AD Model Builder."""

from dataclasses import replace
from pathlib import Path

from ddecrab.errors import InputError
from ddecrab.messages import note
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.formats.admb.gmacs.data import read_gmacs
from ddecrab.stocks.formats.admb.gmacs.folder import named_files
from ddecrab.stocks.formats.admb.research import read_research
from ddecrab.stocks.formats.admb.results import Par, read_par, read_std
from ddecrab.stocks.formats.admb.tokens import Tokens, is_number
from ddecrab.stocks.formats.admb.two_sex import read_two_sex
from ddecrab.stocks.size import SizeStock

__all__ = ["Par", "read_dat", "read_par", "read_std"]


def read_dat(path: PathLike, curves_from: PathLike | None = None) -> SizeStock:
    """Read a data file of GMACS, of the 2020 snow crab assessment or of the research model.

    The layout is told from the first values. Control files beside the data are read too. With
    ``curves_from``, the given curves are those of that other run's files.
    """
    tokens = Tokens(path)
    if tokens.words and tokens.words[0].lower().endswith(".dat"):  # GMACS's list of its files
        data_file = named_files(tokens.path)[0]
        if data_file is None:
            raise InputError(f"{path} names the data file {tokens.words[0]}. Put that beside it.")
        tokens = Tokens(data_file)
    stock = _read_any_layout(tokens)
    if curves_from is None:
        return stock
    curves = read_dat(curves_from).tables["curves"]
    text = "Given ogives and selectivities are those of the run {run}."
    said = note("curves_of_another_run", text, run=Path(curves_from).parent.name)
    return replace(stock, tables={**stock.tables, "curves": curves}, notes=(*stock.notes, said))


def _read_any_layout(tokens: Tokens) -> SizeStock:
    head = [float(word) if is_number(word) else -1 for word in tokens.words[:6]]
    if len(head) < 6 or not 1800 <= head[0] <= 2200 or not 1800 <= head[1] <= 2200:
        begins = f"begins '{' '.join(tokens.words[:4])[:60]}'" if head else "holds no data"
        raise InputError(
            f"{tokens.path} {begins}. A data file of GMACS, of the 2020 snow crab assessment or of "
            "the research model begins with its first and last year, and then its dimensions."
        )
    if head[3] >= 1800:  # the list of years
        return read_research(tokens)
    return read_two_sex(tokens) if head[5] >= 1800 else read_gmacs(tokens)
