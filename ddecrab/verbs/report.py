"""The verb ``report``."""

from itertools import count
from pathlib import Path

from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.reporting.folder import write_report
from ddecrab.reporting.page.html import PAGE_NAME
from ddecrab.reporting.sections.comparison import TABLE_NAME, write_comparison
from ddecrab.results.fit_file import GivenModel, beside, load_fit
from ddecrab.runtime.files import PathLike, atomic_folder
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import is_ours, is_there


@double_precision()
def report(
    *fits: PathLike | Fit,
    out: PathLike | None = None,
    overwrite: bool = False,
    model: GivenModel = None,
) -> Path:
    """Write the report of one fit again, or a page that compares several. Return the page.

    One fit's report goes to its own folder, and a comparison to a new folder ``comparison``,
    unless ``out`` names another. No report needs your own ``model``; one given must match.
    """
    if not fits:
        raise InputError("Give one result folder to report on, or several to compare.")
    loaded = [load_fit(fit) for fit in fits]
    for fit in [fit for fit in loaded if fit.model.is_users] or loaded:
        load_fit(fit, model=model)
    if len(loaded) == 1 and out is None:
        with beside(loaded[0]) as folder:
            if is_there(folder / PAGE_NAME) and not is_ours(folder, PAGE_NAME):
                raise InputError(
                    f"{folder / PAGE_NAME} is not as ddecrab wrote it. To have the report written "
                    "again, rename that file or delete it."
                )
            return write_report(loaded[0], folder)

    names = (Path("comparison" if n == 1 else f"comparison-{n}") for n in count(1))
    folder = (
        next(path for path in names if not is_there(path))
        if out is None
        else Path(out).expanduser()
    )
    with atomic_folder(folder, overwrite, TABLE_NAME) as staging:
        write_comparison(loaded, staging)
    return folder / PAGE_NAME
