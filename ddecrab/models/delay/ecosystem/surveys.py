"""Which index sees which stage of which area."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.base import Model
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings, Stage
from ddecrab.models.delay.fisheries import Fishery
from ddecrab.models.delay.interacting import with_fishable
from ddecrab.models.observation.index import survey_rows
from ddecrab.models.parameters.statements import Statement
from ddecrab.stocks import STAGES, IndexStock
from ddecrab.stocks.index import PLAUSIBLE_CATCH_SHARE

_MOST_SCALE_GAP = 20.0  # a slip of units is a thousandfold
_MOST_MINED = 10.0  # times the guess of K
FISHABLE = -1  # an index of the weight of all the fished stages


def stage_rows(
    stages: tuple[Stage, ...],
    areas: Mapping[str, IndexStock],
    wholes: Mapping[str, IndexStock],
    about: About,
) -> pd.DataFrame:
    """Return the rows that are fitted, with the numbers of their ``area`` and ``stage``."""
    parts = []
    for number, (area, stock) in enumerate(areas.items()):
        sees = _matched(stages, wholes[area], f" in {area}" if area else "", about)
        rows = survey_rows(stock, wholes[area], sees, by="series")
        rows = rows.assign(area=number, stage=rows["series"].map(sees))
        rows["fishable"] = [i == FISHABLE or stages[i].fished for i in rows["stage"]]
        parts.append(rows.assign(series=(f"{area}:" if area else "") + rows["series"]))
    return pd.concat(parts, ignore_index=True)


def with_predators(rows: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Add each living predator's indices of biomass to the rows of the crab, as a further area."""
    crab, *living = model.species_in(model.settings, model.whole)
    parts = [rows.assign(species=crab, sees_species=rows["fishable"])]
    for number, name in enumerate(living, 1):
        if "biomass" not in set(model.whole.part(name).tables["indices"]["measures"]):
            raise InputError(
                f"'{model.stock.name}' has no index of the biomass of {name}. Add rows with that "
                "species, or make it a covariate with an effect on predation."
            )
        own = survey_rows(model.stock.part(name), model.whole.part(name), ["biomass"], needed=False)
        own = own.assign(area=number, stage=FISHABLE, species=name, sees_species=True)
        parts.append(own.assign(series=f"{name}:" + own["series"]))
    rows = pd.concat(parts, ignore_index=True)
    rows["sees_stock_of"] = [
        (x,) * sees for x, sees in zip(rows["species"], rows["sees_species"], strict=True)
    ]
    return with_fishable(rows, Fishery((), "", crab, crab))


def _matched(
    stages: tuple[Stage, ...], stock: IndexStock, where: str, about: About
) -> dict[str, int]:
    measures = stock.tables["indices"].groupby("series", sort=False)["measures"].first()
    known = ", ".join(f"'{name}' (of {measure})" for name, measure in measures.items())
    sees: dict[str, int] = {}
    for key in (measures, measures.index):  # a match by name overrules one by what is measured
        for number, stage in enumerate(stages):
            sees |= dict.fromkeys(measures.index[key == (stage.survey or stage.name)], number)
    unseen = [stage for number, stage in enumerate(stages) if number not in sees.values()]
    if named := [stage for stage in unseen if stage.survey]:
        raise InputError(
            f"The stage {named[0].name} names the survey '{named[0].survey}', but the indices of "
            f"'{stock.name}' are {known}."
        )
    weighed = [name for name in measures.index[measures == "biomass"] if name not in sees]
    if any(stage.fished for stage in unseen):
        sees |= dict.fromkeys(weighed, FISHABLE)
        unseen = [stage for stage in unseen if not (stage.fished and weighed)]
    elif weighed:
        about.note(
            "weight_not_fitted",
            "The fished crab{where} are counted, so their weight ({indices}) is not fitted as "
            "well. To fit an index in place of the count, name it as the stage's survey.",
            where=where,
            indices=", ".join(weighed),
        )
    if not sees:
        raise InputError(
            f"No index of '{stock.name}' counts a stage of the model. It has {known}. Name them "
            "as the survey of each of [[stages]]."
        )
    if left := [name for name in measures.index if name not in (*sees, *weighed)]:
        text = "No stage{where} takes the indices {indices}."
        about.warn("unused_indices", text, where=where, indices=", ".join(left))
    if unseen:
        text = "No survey{where} sees {stages}. Priors and the other stages decide such a stage."
        about.warn("unseen_stages", text, where=where, stages=", ".join(x.name for x in unseen))
    return sees


def counting(stages: tuple[Stage, ...]) -> list[tuple[str, str, str]]:
    """Return an index for each stage. Only one of the whole fishable stock is in crab."""
    indices, is_alone = [], sum(stage.fished for stage in stages) == 1
    for stage in stages:
        name = stage.survey or stage.name
        measures = name if name in ("biomass", *STAGES) else STAGES[not stage.fished]
        is_count = stage.fished and is_alone and measures != "biomass"
        indices.append((name, measures, "crab" if is_count else ""))
    return indices


def _of_whole_stock(rows: pd.DataFrame, settings: EcosystemSettings) -> pd.DataFrame:
    """Return the rows that see the whole fishable stock, in crab or kt."""
    fished = [number for number, stage in enumerate(settings.stages) if stage.fished]
    is_whole = rows["stage"].isin([FISHABLE, *fished] if len(fished) == 1 else [FISHABLE])
    return rows[is_whole & (rows["unit"] == np.where(rows["measures"] == "biomass", "kt", "crab"))]


def surveyed_kt(
    rows: pd.DataFrame, settings: EcosystemSettings, area: int, kt_per_crab: float
) -> float | None:
    """Return an area's mean fishable biomass, if a survey in real units gives it."""
    said, each = settings.priors | settings.parameters, list[float]()
    for name, own in _of_whole_stock(rows[rows["area"] == area], settings).groupby("series"):
        if q := said.get(f"q[{name}]", settings.statement("q")).stated_centre:
            each.extend(own["value"] * kt_per_crab * (q if settings.q_divides else 1 / q))
        elif settings.absolute_sd:
            each.extend(own["value"] * np.where(own["unit"] == "kt", 1.0, kt_per_crab))
    return float(np.mean(each)) if sum(each) > 0 else None


def capacity_despite_mining_kt(stock: IndexStock, surveyed_kt: float) -> float:
    """Return a K that suits the catches too, which may have mined the stock before the surveys."""
    peak_kt = stock.catch_kt().max()
    if peak_kt > PLAUSIBLE_CATCH_SHARE[1] * _MOST_MINED * surveyed_kt:
        raise InputError(
            f"The largest yearly catch of '{stock.name}', {peak_kt:,.4g} kt, is "
            f"{peak_kt / surveyed_kt:,.0f} times the guess of K from its survey, "
            f"{surveyed_kt:,.4g} kt. One of them is probably in other units. Check the units of "
            "the indices and the landings, the mean weights and any q that you give. If the survey "
            "is only relative, set absolute_sd = 0."
        )
    return float(np.clip(peak_kt, surveyed_kt, _MOST_MINED * surveyed_kt))


def absolute_priors(
    rows: pd.DataFrame,
    settings: EcosystemSettings,
    K: np.ndarray,
    kt_per_crab: np.ndarray,
    about: About,
) -> dict[str, Statement]:
    """Return a prior on q for each survey that says how large the whole fishable stock is."""
    priors: dict[str, Statement] = {}
    if not (settings.absolute_sd and settings.statement("q").lacks_centre):
        return priors
    for name, own in _of_whole_stock(rows, settings).groupby("series", sort=False):
        area, key = own["area"].iloc[0], f"q[{name}]"
        q = kt_per_crab[area] if own["unit"].iloc[0] == "kt" else 1.0
        times = own["value"].mean() / (q * K[area])
        if key in settings.priors | settings.parameters or not times > 0:
            continue
        if abs(np.log(times)) > np.log(_MOST_SCALE_GAP):
            about.warn(
                "index_taken_as_relative",
                "The index {index} is {times:.3g} times the guess of K, so it is taken as "
                "relative. If it counts the stock, check its unit and capacity_kt.",
                index=name,
                times=times,
            )
            continue
        median = 1 / q if settings.q_divides else q
        priors[key] = Statement(dist="lognormal", median=median, sd=settings.absolute_sd)
        about.note(
            "index_taken_as_absolute",
            "On average over the years, the index {index} is taken to see the whole fishable "
            "stock, give or take a factor of {factor:.2g}. If it is only relative, set "
            "absolute_sd = 0.",
            index=name,
            factor=np.exp(1.96 * settings.absolute_sd),
        )
    return priors


def seen_states(
    rows: pd.DataFrame, stages: tuple[Stage, ...], areas: int, living: int
) -> np.ndarray:
    """Return, by row and state, whether the survey sees that state."""
    stage = rows["stage"].to_numpy()[:, None]
    is_fished = np.array([own.fished for own in stages])
    in_stage = (stage == np.arange(len(stages))) | ((stage == FISHABLE) & is_fished)
    in_area = rows["area"].to_numpy()[:, None] == np.arange(areas)
    of_crab = (in_area[:, :, None] & in_stage[:, None]).reshape(len(rows), -1)
    return 1.0 * np.hstack([of_crab, rows["area"].to_numpy()[:, None] == areas + np.arange(living)])
