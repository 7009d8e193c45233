"""The verb ``fit``."""

from dataclasses import replace
from importlib import import_module
from threading import Thread

from ddecrab.assessment import assess
from ddecrab.inference.fit import Fit
from ddecrab.reporting.page.painting import second_painter
from ddecrab.results.fit_file import GivenModel
from ddecrab.runtime.files import PathLike, atomic_folder, require_free
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import FIT, checksum_of
from ddecrab.runtime.progress import progress_bar
from ddecrab.stocks import Stock
from ddecrab.verbs.request import Config, Request, require_seed


@double_precision()
def fit(
    stock: PathLike | Stock,
    *,
    area: str | None = None,
    species: str | None = None,
    model: GivenModel = None,
    preset: str = "default",
    config: Config = None,
    engine: str | None = None,
    method: str | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Fit:
    """Fit a model to a stock (a name, a path or a Stock), and write the results to ``out``.

    ``model`` is one of our names, a `DelayModel`, or "FILE.py:NAME". It, ``engine`` and ``method``
    default to what suits the stock. ``config``, a TOML file or a dict, is laid over the preset. A
    fit that fails its checks is returned and written all the same: look at ``converged``.
    If the stock holds several, ``species`` is the one that the advice is for.
    """
    folder = None if out is None else require_free(out, overwrite, FIT)
    request, seed = Request.of(stock, area, model, preset, config, species), require_seed(seed)
    if folder is not None:  # half a second, which a spare core can take while the model compiles
        Thread(target=import_module, args=["matplotlib.figure"]).start()
    settings = request.inference()
    prepared, method = request.to_fit(method, engine)

    with second_painter(folder is not None):
        result = assess(prepared, request.model_name, preset, method, settings, seed, progress)
        if folder is None:
            return result
        from ddecrab.reporting.folder import write_results

        with (
            progress_bar("Writing the report", show=progress),
            atomic_folder(folder, overwrite, FIT) as staging,
        ):
            write_results(result, staging)
            checksum = checksum_of(staging / FIT)
    return replace(result, folder=folder, checksum=checksum)
