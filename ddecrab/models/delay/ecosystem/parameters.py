"""The parameters. Each is a flat list, by area and then by stage, effect or year."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ddecrab.models.delay.covariates import Covariates, used
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.delay.errors import YearlyError
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import Statement, StatementError
from ddecrab.stocks.formats.spreadsheet.headers import key_of

_RATES = ("v", "omega", "psi", "alpha", "e", "natural_mortality", "r")
UNITS = {"K": "crab", "conversion": "kg per crab"} | dict.fromkeys(_RATES, "per year")
# The centres of ω and ψ where a prior gives none, by the form of crowding and by being fished.
_TYPICAL_RATES = {
    "linear": {True: (0.3, 0.1), False: (0.3, 0.1)},
    "root": {True: (0.12, 0.5), False: (1.0, 0.08)},
}
_ODDS_AT_ENTRY = 2.0  # of dying in the moult to a fished stage. They leave room for better years


def listed(
    areas: Sequence[str], parts: Sequence[Any] | None, start: Any, **options: Any
) -> Parameter:
    """Return a parameter with an element for each area and part, named as in ``nens:M1``."""
    if parts is None and len(areas) == 1:
        return Parameter(np.reshape(start, ()), **options)
    pairs = [(area, str(part)) for area in areas for part in ([""] if parts is None else parts)]
    labels = [":".join(filter(None, pair)) for pair in pairs]
    return Parameter(np.resize(np.ravel(start), len(labels)), index=labels, **options)


def yearly_errors(settings: EcosystemSettings, areas: Sequence[str]) -> dict[str, YearlyError]:
    """Return the errors by their symbols: in recruitment, mortality, entry and catchability, and in
    the growth of living predators."""
    areas, groups, living = tuple(areas), tuple(settings.error_names), tuple(settings.living)
    errors = [
        YearlyError("epsilon", "z_r", "sigma_r", "rho_r", areas),
        YearlyError("delta", "z_m", "sigma_m", "rho_m", areas, groups),
        *[YearlyError("zeta", "z_e", "sigma_e", "rho_e", areas)] * settings.lasting_errors,
        *[YearlyError("kappa", "z_q", "sigma_q", "rho_q", areas)] * settings.survey_drift,
        *[YearlyError("xi", "z_p", "sigma_p", "rho_p", areas, living)] * bool(living),
    ]
    return {error.name: error for error in errors}


def rates(
    settings: EcosystemSettings,
    areas: list[str],
    years: np.ndarray,
    covariates: Covariates | None,
    crab_kg: float,
) -> dict[str, Parameter]:
    """Return all but those of scale and of the surveys. Their priors replace these starts."""

    def own(name: str, parts: Sequence[Any] | None, start: Any, **options: Any) -> Parameter:
        return listed([""] if name in settings.pooled else areas, parts, start, **options)

    def slopes(name: str, process: str) -> Parameter:
        effects = settings.acting_on(process)
        slope = own(name, [effect.label for effect in effects], 0.0)
        if covariates is None:
            return slope
        sd = covariates.sd[[used(settings.effects).index(key_of(e.covariate)) for e in effects]].T
        sd = np.sqrt(np.mean(sd**2, axis=0)) if name in settings.pooled else sd
        return replace(slope, scale=1 / sd.ravel())

    names, positive = settings.names, {"lower": 0.0}
    moulting = [stage for stage in settings.stages if stage.moults_to]
    crowded = [names[i] for i in settings.graph([""]).crowded_stages]
    typical = _TYPICAL_RATES[settings.crowding]
    ω, ψ = np.transpose([typical[stage.fished] for stage in settings.stages])
    each = (x.parameters(years, settings.pooled) for x in yearly_errors(settings, areas).values())
    errors = {name: one for own in each for name, one in own.items()}
    errors["sigma_m"] = replace(errors["sigma_m"], start=np.full(errors["sigma_m"].shape, 0.2))
    # The preset has priors for these even where their errors are switched off.
    for name in ("sigma_e", "rho_e", "sigma_q", "rho_q", "sigma_p", "rho_p"):
        errors.setdefault(name, own(name, [], 0.5, **positive))
    share = {"lower": 0.0, "upper": 1.0, "is_share": True}
    predators, living = settings.predator_labels, settings.living
    return {
        "v": own("v", [stage.name for stage in moulting], 1.0, **positive),
        "chi": own("chi", crowded, _ODDS_AT_ENTRY, **positive),
        "omega": own("omega", names, ω, **positive),
        "psi": own("psi", names, ψ, **positive),
        "eta": own("eta", None if any(s.spawns for s in settings.stages) else [], 0.4, **share),
        "beta": slopes("beta", "mortality"),
        "gamma": slopes("gamma", "recruitment"),
        "alpha": own("alpha", predators, 0.1, **positive),
        "h": own("h", predators, 0.5, **positive),
        "r": own("r", living, 0.3, **positive),
        "conversion": own("conversion", living, 0.05 * crab_kg, scale=crab_kg, **positive),
        "p0": own("p0", living, 0.8, **positive),
        "e": listed([""], [link.label for link in settings.links(areas)], 0.05, **positive),
        **{name: one for name, one in errors.items() if not one.is_score},
        "sigma_y": own("sigma_y", None, 0.1, searched=False, **positive),
        "u0": listed(areas, names, 1.0, **positive),
        **{name: one for name, one in errors.items() if one.is_score},
    }


def with_known_mortality(
    own: dict[str, Parameter], settings: EcosystemSettings
) -> tuple[dict[str, Parameter], dict[str, Statement]]:
    """Return the parameters with the user's M in place of the fished stages' own, and its prior."""
    if settings.natural_mortality is None:
        if "natural_mortality" in settings.priors | settings.parameters:
            raise StatementError("natural_mortality is a setting. Give it before the first table.")
        return own, {}
    decided = {name: of_fished(name, own[name], settings) for name in ("omega", "psi")}
    keys = [key for each in decided.values() for key in compress(each, each.values())]
    for key in ("natural_mortality", *keys):
        if key in settings.priors | settings.parameters:
            raise StatementError(
                f"the setting natural_mortality decides the parameter {key}. Give only one of them."
            )
    held = {x: replace(own[x], free=~np.array([*decided[x].values()])) for x in decided}
    known = {"natural_mortality": Parameter(settings.known_mortality, lower=0.0)}
    return own | held | known, {"natural_mortality": settings.natural_mortality}


def of_fished(name: str, own: Parameter, settings: EcosystemSettings) -> dict[str, bool]:
    """Say of each element of a rate, such as ``omega[M1]``, whether its stage is fished."""
    fished = [stage.name for stage in settings.stages if stage.fished]
    return {f"{name}[{label}]": label.rpartition(":")[2] in fished for label in own.index or ()}
