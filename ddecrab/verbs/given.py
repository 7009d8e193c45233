"""Models that run from given parameters, on a stock or without one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ddecrab.advice import scenarios
from ddecrab.advice.fisheries import MOST_F, Plans
from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.messages import warning
from ddecrab.models import relatives
from ddecrab.models.about import About
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import StatementError, beyond_bounds, located, shaped
from ddecrab.models.unstocked.run import Fishing, Regime, Run, run_of
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.verbs.futures import Levels, levels
from ddecrab.verbs.request import Request

Season = str | tuple[float, float] | None
_OF_SURVEYS, _OF_OUR_SURVEYS = ("q", "sigma_o"), ("m", "c", "sigma_y", "sigma_q", "rho_q")
_OF_SETTINGS = ("replaced_prior", "unused_statement")  # the only warnings that need no data


class Given(NamedTuple):
    model: Model
    params: Params
    is_given: dict[str, np.ndarray]  # by element
    warnings: list[str]
    notes: list[str]


def given_parameters(request: Request, engine: str | None, is_steady: bool = False) -> Given:
    """Return the model to run forward, with the values of [parameters].

    Settings that a fit takes mean what they mean there. But a value may also lie outside the bounds
    of a fit, and is not fixed in a sweep. So if it can be, the model is built without the values.
    """
    values, entries = values_in(request.config, request.source)
    without_values = replace(request, config=request.config | {"parameters": entries})

    try:
        as_fitted, values_left = request.model(engine).for_simulation(), {}
    except InputError as refusal:
        try:
            as_fitted, values_left = without_values.model(engine).for_simulation(), values
        except InputError:
            raise refusal from None
        if any(key.partition("[")[0] not in as_fitted.parameters for key in values):
            raise
    params, is_given, warnings = _over_starts(as_fitted, values_left, request.source, is_steady)

    model = as_fitted
    if values and not values_left:
        with suppress(InputError):  # as when a value is all that is said of a user's parameter
            model = without_values.model(engine).for_simulation()
        if model.parameters.keys() != as_fitted.parameters.keys():
            model = as_fitted
    is_signed = any(np.any((params[k] < 0) & (x.lower >= 0)) for k, x in model.parameters.items())
    if _needs_shorter_steps(model, params, request.source) or is_signed:
        model = as_fitted
    if model.about.has_prior and not model.stock.is_stand_in:  # its surveys must not steer it
        model = relatives.unobserved(model)
    keys = [key for _, key, _ in as_fitted.settings.statements()]
    notes = list[str](model.about.notes_on(dict.fromkeys([*keys, *values])))
    said = [*model.stock.warnings, *model.about.warnings]
    if model.stock.is_stand_in:
        said = [x for x in said if getattr(x, "kind", "") in _OF_SETTINGS]
    return Given(model, params, is_given, [*said, *warnings], notes)


def values_in(config: Mapping[str, Any], source: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the table [parameters] into plain values, and priors or bounds."""
    given = config.get("parameters", {})
    if not isinstance(given, Mapping):
        raise InputError(f"In {source}: parameters must be a table, headed [parameters].")
    values = {key: entry for key, entry in given.items() if not isinstance(entry, Mapping)}
    return values, {key: entry for key, entry in given.items() if key not in values}


def with_values(
    model: Model, params: Params, values: Mapping[str, Any], source: str
) -> tuple[Params, dict[str, np.ndarray], list[str]]:
    """Lay ``values`` over parameters, which may be stacked. Also mark them, and give warnings."""
    own: Any = dict(params)
    given = {name: np.zeros(one.shape, bool) for name, one in model.parameters.items()}
    warnings: list[str] = []
    try:
        for key in sorted(values, key=lambda key: "[" in key):
            name, at = located(key, model.parameters, model.about.labels)
            value = shaped(f"parameters.{key}", values[key], at.shape)
            if caveat := beyond_bounds(f"parameters.{key}", model.parameters[name], value, at):
                warnings.append(warning("beyond_bounds", "{said}", said=caveat))
            own[name] = np.where(at, value, own[name])
            given[name] |= at
    except StatementError as error:
        raise InputError(f"In {source}: {error}") from None
    return own, given, warnings


def _over_starts(
    model: Model, values: Mapping[str, Any], source: str, is_steady: bool
) -> tuple[Params, dict[str, np.ndarray], list[str]]:
    """Without a stock, a value that is left out is the centre of its prior, and q is 1."""
    own, has_stock = model.parameters, not model.stock.is_stand_in
    first: Any = {name: np.asarray(one.start, float) for name, one in own.items()}
    if has_stock:
        first = {
            k: np.asarray(x, float) for k, x in model.starts(np.random.default_rng(0))[0].items()
        }
    elif "q" in own:
        first["q"] = np.where(own["q"].start_is_given, first["q"], 1.0)
    params, given, warnings = with_values(model, first, values, source)
    given = {name: x | own[name].start_is_given for name, x in given.items()}
    missing = [name for name in params if not given[name].all()]
    text = "No value was given for {names}, so the model's starting values stand in."
    if not has_stock:
        idle = {"K", *model.yearly_scores, "z_catch", "log_f", *_OF_SURVEYS}
        idle |= set() if model.is_users else set(_OF_OUR_SURVEYS)
        idle |= {*chain(*model.error_sds.items()), "u0", "b1"} if is_steady else set()
        missing = [x for x in missing if x not in idle and np.any(own[x].free & ~given[x])]
        text = "No value was given for {names}. Each takes the centre of its prior."
    if missing:
        warnings.append(warning("missing_parameters", text, names=", ".join(missing)))
    return params, given, warnings


def _needs_shorter_steps(model: Model, params: Params, source: str) -> bool:
    """Refuse a lag outside its bounds. One that has none was planned for its own start."""
    is_shorter = False
    for name, own in model.parameters.items():
        value = np.asarray(params[name])
        if np.any(outside := own.is_lag & ((value < own.lower) | (value > own.upper))):
            value, low, high = (
                np.broadcast_to(x, own.shape)[outside][0] for x in (value, own.lower, own.upper)
            )
            raise InputError(
                f"In {source}: the lag {name} is {value:g}, outside its bounds of {low:g} to "
                f"{high:g}. Give a value between them, or widen the bounds of its prior."
            )
        is_shorter |= bool(np.any(own.is_lag & np.isinf(own.upper) & (value < own.start)))
    return is_shorter


def regime_of(
    years: int,
    f: Levels | None = None,
    catch: Levels | None = None,
    season: Season = None,
    habitat: Levels = 1.0,
    covariates: Pairs = None,
) -> Regime:
    """Read what acts on a model without a stock."""

    def yearly(name: str, given: Levels) -> tuple[float, ...]:
        values = levels(name, given)
        if len(values) not in (1, years):
            each = f", or as {years}: one for each year" if years > 1 else ""
            raise InputError(f"Give {name} as one number{each}.")
        return tuple(values.tolist())

    if f is not None and catch is not None:
        raise InputError("Give only one of --f, --catch and --rule.")
    fishing = yearly("f", 0.0 if f is None else f) if catch is None else yearly("catch", catch)
    if catch is None and max(fishing) > MOST_F:
        raise InputError(
            "f is an instantaneous rate per year, of at most 100. For kt, give --catch."
        )
    if not all(habitats := yearly("habitat", habitat)):
        raise InputError("The habitat is a multiple, and must be above zero.")
    changes = scenarios.read_changes(pairs_of(covariates), years)
    return Regime(
        kind="f" if catch is None else "catch",
        levels=fishing,
        season=_season(season),
        habitat=habitats,
        covariates={name: change.tolist() for name, change in changes.items()},
    )


def _season(given: Season) -> tuple[float, float]:
    if given is None:
        return 0.0, 1.0
    try:
        start, end = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        start = end = np.nan
    if 0 <= end < start < 1:  # over the new year
        end += 1
    if not (0 <= start < 1 and 1e-3 <= end - start <= 1):
        raise InputError(
            f"Cannot read {given!r} as a season. Write FROM:TO in fractions of a year, as in "
            "0.25:0.5 for April to June, or 0.9:0.2 for one that runs over the new year."
        )
    return start, end


def suited(regime: Regime, model: Model) -> Regime:
    """Refuse what could not act on this model. Return it with the model's names of covariates."""
    about = model.about
    if any(regime.levels) and not about.has_fishery:
        raise InputError("This model has no fishery. Name its fished states, or leave out fishing.")
    if set(regime.habitat) != {1} and not about.has_habitat:
        raise InputError("This model, as it is set, does not use habitat. Leave out --habitat.")
    known = {key_of(name): name for name in about.drivers}
    for name in regime.covariates:
        if name not in known:
            remedy = "Declare it in [[effects]] of the model ecosystem, or in your model's forcing."
            remedy = suggestion(name, known.values()) if known else remedy
            raise InputError(f"No covariate '{name}' acts in this model. {remedy}")
    return regime.model_copy(
        update={"covariates": {known[k]: x for k, x in regime.covariates.items()}}
    )


def with_plans(regime: Regime, plans: Plans, about: About, years: int, has_own: bool) -> Regime:
    """Add the plan of each fishery. A rule later replaces the catches that stand in for it."""
    each = plans.fixed | dict.fromkeys(plans.ruled, Fishing(kind="catch", levels=(1.0,) * years))
    if (main := each.pop(about.main_fishery, None)) and has_own:
        raise InputError(
            f"--f, --catch and --rule are for {about.main_fishery}, which --fishery names too. "
            "Give only one of them."
        )
    return regime.model_copy(update={"fisheries": each, **dict(main or ())})


def given_without_stock(request: Request, engine: str | None) -> Given:
    """Return the model of a request that has a stand-in, with its parameters."""
    kind = request.entry.model_class
    if engine is not None:
        require_choice(f"{request.model_name} engine", engine, kind.engines)
    values_in(request.config, request.source)
    request = replace(request, config=kind.settings_without_stock(request.config) | request.config)
    return given_parameters(request, "jax")  # which needs no compiler, and here solves nothing


def running(given: Given, regime: Regime, engine: str | None) -> tuple[Run, Params]:
    """Return its run, and all the parameters of that."""
    run = run_of(given.model, suited(regime, given.model), engine)
    if regime.season != (0, 1) and not run.has_season:
        raise InputError("This model takes yearly steps, and has no season. Leave out --season.")
    starts: Any = {name: np.asarray(own.start, float) for name, own in run.parameters.items()}
    return run, starts | given.params
