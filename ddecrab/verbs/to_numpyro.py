"""The function ``to_numpyro``."""

import warnings

from ddecrab.errors import InputError
from ddecrab.inference.sites import NumPyroModel
from ddecrab.models.catalogue import Choice
from ddecrab.models.protocols import Tiered
from ddecrab.runtime.files import PathLike
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.stocks import Stock
from ddecrab.verbs.request import Config, Request


@double_precision()
def to_numpyro(
    stock: PathLike | Stock,
    *,
    area: str | None = None,
    model: Choice | PathLike | None = None,
    preset: str = "default",
    config: Config = None,
    engine: str | None = None,
) -> NumPyroModel:
    """Return a delay or production model of a stock as a NumPyro model. Arguments are ``fit``'s.

    Its sites are named as in a fit's ``samples["posterior"]``, and the data are the site "surveys".
    Its attribute ``start`` serves ``init_to_value``.
    """
    request = Request.of(stock, area, model, preset, config)
    if issubclass(request.entry.model_class, Tiered):
        raise InputError(
            f"{request.model_name} has penalties, and no priors to make sites of. A fit of it has "
            "its whole density in fit.model.numpyro_model."
        )
    prepared = request.model(engine)
    if prepared.engine == "jitcdde":
        raise InputError("jitcdde gives no gradients. Leave out engine, or choose native or jax.")
    for said in (*prepared.stock.warnings, *prepared.about.warnings, *prepared.about.borrowed):
        warnings.warn(said, stacklevel=2)
    return NumPyroModel(prepared.for_method("nuts"))
