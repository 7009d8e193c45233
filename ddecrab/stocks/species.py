"""Several species as one stock. Each may have landings, indices or both."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.areas import remarks_of
from ddecrab.stocks.base import Column, Stock, Table
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.index import IndexStock, stock_of

OF_FISHERIES = ("landings", "catch")
_LABELS = (Column("species", "text"), Column("fishery", "text", required=False, blanks=True))


@dataclass(frozen=True, eq=False)
class SpeciesStock(Stock):
    """Its tables have a column ``species``, and ``facts["species"]`` has the facts of each.

    Landings also have a column ``fishery``, which may be blank.
    """

    kind: ClassVar[str] = "species"
    layout: ClassVar[Mapping[str, Table]] = {
        name: Table((*_LABELS[: 1 + (name in OF_FISHERIES)], *table.columns))
        for name, table in IndexStock.layout.items()
    }

    @classmethod
    def of(cls, name: str, species: Mapping[str, IndexStock], **facts: Any) -> Self:
        """The landings of each may have a column ``fishery``."""

        def stacked(table: str) -> pd.DataFrame:
            parts = [own.tables[table].assign(species=label) for label, own in species.items()]
            rows = pd.concat([own for own in parts if len(own)] or parts[:1])
            return rows.fillna({"fishery": ""})

        tables = {table: layout.frame(stacked(table)) for table, layout in cls.layout.items()}
        facts |= {"species": {label: dict(own.facts) for label, own in species.items()}}
        notes, warnings = (remarks_of(species, kind) for kind in ("notes", "warnings"))
        return cls(name, tables, facts, notes=notes, warnings=warnings)

    @cached_property
    def species(self) -> dict[str, IndexStock]:
        return {label: self.part(label) for label in self.facts["species"]}

    def part(self, species: str, fishery: str | None = None) -> IndexStock:
        """Return one species, with the landings of one fishery or of all. It may have no rows."""
        label, tables = matching(species, self.facts["species"]), {}
        for name, table in self.tables.items():
            rows = table[table["species"] == label]
            if fishery is not None and name in OF_FISHERIES:
                rows = rows[rows["fishery"].map(species_key) == species_key(fishery)]
            elif name == "catch" and len(rows) and len(self.fisheries_on(species)) > 1:
                rows = self._summed_catch(species)
            tables[name] = IndexStock.layout[name].frame(rows)
        facts = self.facts["species"].get(label, {})
        return IndexStock(label or species, tables, facts, self.settings)

    def _summed_catch(self, species: str) -> pd.DataFrame:
        parts = (self.part(species, fishery) for fishery in self.fisheries_on(species))
        each = pd.concat(pd.Series(own.catch_kt(), own.years, name="weight_kt") for own in parts)
        return each.groupby(level=0).sum().rename_axis("year").reset_index()

    def fisheries_on(self, species: str) -> list[str]:
        """Return the labels of its landings."""
        rows = self.tables["landings"]
        is_own = rows["species"] == matching(species, self.facts["species"])
        return rows["fishery"][is_own].unique().tolist()

    def alone(self, species: str) -> IndexStock:
        """Return one species, for a model of one."""
        if (label := matching(species, self.species)) is None:
            hint = suggestion(species, self.species)
            raise InputError(f"'{self.name}' holds no species '{species}'. {hint}")
        own = self.species[label]
        for table in ("landings", "indices"):
            if own.tables[table].empty:
                raise InputError(
                    f"'{self.name}' has no {table} of {label}, which a model of one species needs. "
                    "Add them, with a catch of 0 for a year without a fishery."
                )
        others = tuple(f"{name}: " for name in self.species if name != label)
        notes, warnings = (
            tuple(said for said in own_kind if not said.startswith(others))
            for own_kind in (self.notes, self.warnings)
        )
        facts = {key: x for key, x in self.facts.items() if key != "species"} | dict(own.facts)
        return replace(own, facts=facts, notes=notes, warnings=warnings)

    def shared(self) -> IndexStock:
        """Return the indices and covariates of all species, for what acts on any of them."""
        covariates = self.tables["covariates"].drop(columns="species").drop_duplicates()
        if row := next(covariates[covariates.duplicated(["covariate", "year"])].itertuples(), None):
            raise InputError(
                f"In '{self.name}', the covariate '{row.covariate}' of {row.year} differs between "
                "species. Give each its own name."
            )
        return stock_of(self.name, {"covariates": covariates, "indices": self.tables["indices"]})

    def require_fisheries(self, species: str, known: Sequence[str]) -> None:
        """Refuse landings that cannot be given to these fisheries of a species. One takes all."""
        labels = self.fisheries_on(species)
        if known and not labels:
            raise InputError(
                f"The model has a fishery on {species}, but '{self.name}' has no landings of it. "
                "Add them, with 0 for a year without any."
            )
        for label in (x for x in labels if len(known) > 1 and matching(x, known) is None):
            what = f"name the fishery '{label}'" if label else "name no fishery"
            raise InputError(
                f"Landings of {species} in '{self.name}' {what}, but the model has several on it. "
                "Give each row's in a column 'fishery', with 0 for a year in which one did not "
                f"fish. {suggestion(label, known)}"
            )
        for name in (x for x in known if len(known) > 1 and matching(x, labels) is None):
            raise InputError(f"'{self.name}' has no landings by {name}. Add them, or rows of 0.")

    def require_known(self, known: Iterable[str]) -> None:
        """Refuse a species that the model does not have."""
        names = list(known)
        for label in (label for label in self.species if matching(label, names) is None):
            raise InputError(
                f"'{self.name}' has rows of the species '{label}', which the model does not know. "
                f"{suggestion(label, names)} To leave it out, list the others under [rows] in "
                'stock.toml, as in species = ["crab", "cod"], and set kind = "species" there.'
            )

    @property
    def years(self) -> np.ndarray:
        seen = np.concatenate([self.tables[t]["year"] for t in (*OF_FISHERIES, "indices")])
        return np.arange(int(seen.min()), int(seen.max()) + 1)

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    def until(self, year: int) -> Self:
        if year < self.years[0]:
            raise InputError(f"The stock '{self.name}' has no data up to {year}.")
        return self._cut(year, self.tables)

    def surveyed_until(self, year: int) -> Self:
        return self._cut(year, ["indices"])

    def blind_after(self, year: int) -> Self:
        return self._cut(year, [name for name in self.tables if name not in OF_FISHERIES])

    def _cut(self, year: int, names: Iterable[str]) -> Self:
        tables = dict(self.tables)
        for name in names:
            is_kept = tables[name].get("year", tables[name].get("time")) // 1 <= year
            tables[name] = tables[name][is_kept].reset_index(drop=True)
        return replace(self, tables=tables)

    def describe(self) -> list[str]:
        lines = []
        for label, own in self.species.items():
            lines += [f"{label}. {line}" for line in own.describe()]
            if any(fisheries := self.fisheries_on(label)):
                lines.append(f"{label}. Fisheries: {', '.join(fisheries)}.")
        return lines


def matching(name: str, known: Iterable[str]) -> str | None:
    """Return the one of these that is the same name, but for case, accents and punctuation."""
    return next((own for own in known if species_key(own) == species_key(name)), None)


def species_key(name: str) -> str:
    return key_of(name).replace("_", "")
