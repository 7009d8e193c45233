"""Which of a stock's indices a user's model fits, and the scale of each of its species."""

from dataclasses import field
from typing import Annotated

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.delay.own.outline import Formulas, Outline
from ddecrab.models.observation.index import Index, survey_rows
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.observation.totals import Prediction
from ddecrab.models.parameters.space import Params
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.species import SpeciesStock


@pytree
class OwnIndex(Index):
    """Each index has the K of its own species. K, q and sigma_o may follow from formulas."""

    species: Annotated[AnyArray, "row species"] = field(kw_only=True)  # one-hot
    formulas: Formulas = field(default=Formulas(), metadata=STATIC, kw_only=True)

    @property
    def species_of_series(self) -> AnyArray:
        return (self.series.T @ self.species).argmax(axis=1)

    def predict(self, params: Params, seen: Array) -> Prediction:
        params = self.formulas.applied(params)
        return super().predict(
            params | {"K": jnp.dot(self.species, jnp.atleast_1d(params["K"]))}, seen
        )


def parts_of(stock: Stock, outline: Outline) -> dict[str, IndexStock]:
    """Return the data of each species. A model without species has one, named ""."""
    if isinstance(stock, SpeciesStock):
        return {name: stock.part(name) for name in outline.species}
    assert isinstance(stock, IndexStock)
    return {"": stock}


def fitted_rows(model: Model, outline: Outline) -> pd.DataFrame:
    """Return the rows that are fitted, each with its ``species`` and its ``key`` in the surveys."""
    parts, known, unused = [], [], []
    stocks = parts_of(model.stock, outline)
    for species, whole in parts_of(model.whole, outline).items():
        prefix, keys = f"{species}:" if species else "", {}
        measures = whole.tables["indices"].groupby("series", sort=False)["measures"].first()
        for name, measure in measures.items():
            spellings = [f"{prefix}{name}", prefix + measure, *[species] * (measure == "biomass")]
            if key := next((x for x in spellings if x in outline.surveys), ""):
                keys[name] = key
            else:
                unused.append(spellings[0])
            known.append(f"'{spellings[0]}' (of {measure})")
        if keys:
            rows = survey_rows(stocks[species], whole, keys, by="series", needed=not species)
            rows = rows.assign(key=rows["series"].map(keys), species=species)
            parts.append(rows.assign(series=prefix + rows["series"]))
    found = {key for rows in parts for key in rows["key"]}
    needed = [key for key in outline.surveys if key not in outline.optional_surveys or not found]
    if missing := [key for key in needed if key not in found]:
        raise InputError(
            f"The model's surveys name '{missing[0]}', but '{model.stock.name}' has no such "
            f"index. Name an index, or what it measures: {', '.join(known)}."
        )
    if unused:
        text = "The model's surveys leave out the indices {indices}."
        model.about.note("unused_indices", text, indices=", ".join(unused))
    rows = pd.concat(parts, ignore_index=True)
    if unseen := [name for name in outline.species if name not in set(rows["species"])]:
        text = "No survey sees {species}, so priors and the other species decide it."
        model.about.warn("unseen_species", text, species=", ".join(unseen))
    return rows


def short_names(series: list[str]) -> list[str]:
    """A species' only index goes by the name of the species."""
    owners = [name.partition(":")[0] for name in series]
    return [x if owners.count(x) == 1 else name for x, name in zip(owners, series, strict=True)]


def one_hot(labels: pd.Series, names: list[str]) -> np.ndarray:
    return 1.0 * (labels.to_numpy()[:, None] == np.array(names))
