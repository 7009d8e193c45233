"""From ``evaluate``'s arguments to the model that is refitted, and the data that it reads."""

from dataclasses import replace
from typing import Any

import numpy as np

from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.evaluation.surveys import yearly_stock
from ddecrab.inference.fit import Fit
from ddecrab.models.catalogue import REFITTED, Entry, entry_of, fitted_entry, layered_settings
from ddecrab.models.loading import chosen_model
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Sampled
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import AreaStock
from ddecrab.verbs.request import Config, Request


def assessment_for(fit: Fit, world: World, assess: Any, config: Config) -> Subject:
    """Return the model to refit. If it is the fit's own, it keeps the fit's settings."""
    entry = entry_of(REFITTED if assess == "refit" else chosen_model(assess))
    if issubclass(entry.model_class, Sampled):
        return _of_sizes(fit, entry.name, config)
    if fit.model.about.species and _is_model_of(fit, entry):
        raise InputError(
            "A trial cannot refit a model of several species. Use --assess survey, or --assess "
            "refit for the logistic model of the main fishery's stock alone."
        )
    request = Request.of(_stock_for(entry, fit, world), None, entry, "default", config)
    is_own = request.stock is fit.model.stock and _is_model_of(fit, entry)
    model, inference = fit.model, fit.inference
    if config is not None or not is_own:
        model, inference = request.model(), request.inference()
    method = model.refit_method or (fit.method if is_own else model.methods[0])
    return Subject.of(model.quick().for_method(method), method, inference, np.zeros(0))


def _is_model_of(fit: Fit, entry: Entry) -> bool:
    """A user's model is the fit's if it is written alike, in whichever file or object."""
    fitted = fitted_entry(fit.model_name, fit.model)
    return (entry.name, repr(entry.defaults)) == (fitted.name, repr(fitted.defaults))


def _of_sizes(fit: Fit, name: str, config: Config) -> Subject:
    """The fit's settings say how its files are read, so ``config`` only amends them."""
    if name != fit.model_name:
        raise InputError(
            f"{name} can assess only a fit of {name}, and this one is of {fit.model_name}. No "
            "other model predicts the samples that it reads. Fit it first, or use --assess refit."
        )
    model, inference = fit.model, fit.inference
    if config is not None:
        request = Request.of(model.stock, None, name, fit.preset, config)
        own = (x.model_dump(mode="json") for x in (model.settings, inference))
        request = replace(request, config=layered_settings(*own, request.config))
        model, inference = request.model(), request.inference()
    if (
        not model.about.has_fishery
        or model.about.own_weight_unit != fit.model.about.own_weight_unit
    ):
        raise InputError(
            "The assessment must keep the fit's fishery and its unit. Change --config."
        )
    # A search from scratch is long, and may end at another optimum.
    point = Space.of(fit.model.parameters).carried(fit.estimate.point, Space.of(model.parameters))
    return Subject.of(model, "mle", inference, point)


def _stock_for(entry: Entry, fit: Fit, world: World) -> Stock:
    """Return the fit's own stock if the model can read it, and else its catches and biomass."""
    stock, reads = fit.model.stock, entry.model_class.reads
    if isinstance(stock, IndexStock):
        is_read = reads != "biomass" or (stock.tables["indices"]["measures"] == "biomass").any()
    else:
        is_read = isinstance(stock, AreaStock) and entry.model_class.links_areas
    if is_read:
        return stock
    if reads == "stages":
        raise InputError(
            f"{entry.name} needs one area's surveys by stage, which this fit's stock lacks. "
            f"Use --assess refit, or --assess {fit.model_name}."
        )
    return yearly_stock(world)
