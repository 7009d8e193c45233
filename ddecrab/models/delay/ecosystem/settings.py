"""What a user declares: stages and their flows, effects of covariates, and links between areas."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ddecrab.errors import suggestion
from ddecrab.models.delay.covariates import Effect, Name
from ddecrab.models.delay.ecosystem.equations import Flow, Living, Migration, StageGraph
from ddecrab.models.delay.lags import Lag, lag_terms
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.observation.index import IndexSettings
from ddecrab.models.parameters.statements import Statement, StatementError
from ddecrab.settings import Settings
from ddecrab.stocks import STAGES
from ddecrab.stocks.formats.loose.areas import area_among, area_names
from ddecrab.stocks.species import matching

Word = Annotated[str, Field(pattern=r"^[^\W\d]\w*$")]
Poolable = Literal[
    "v", "omega", "psi", "eta", "beta", "gamma", "alpha", "h",
    "sigma_r", "rho_r", "sigma_m", "rho_m", "sigma_y",
    "chi", "sigma_e", "rho_e", "sigma_q", "rho_q",
]  # fmt: skip


class Stage(Settings):
    name: Name
    survey: str | None = None  # the index that counts it, or what that measures; by default `name`
    recruits: float = Field(default=0.0, ge=0, le=1)  # its share of them
    # The share of the crab that leave it which reaches each other stage. The rest die.
    moults_to: dict[str, Annotated[float, Field(gt=0, le=1)]] = Field(default_factory=dict)
    lag_years: Lag = 0.6  # between leaving and arriving
    fished: bool = False
    spawns: bool = False


class Predator(Settings):
    """A species that eats crab, with a growth, a survey and a catch of its own."""

    name: Word  # as in the stock's column species. Its fishery has the same name
    stages: tuple[str, ...] = ()  # that it eats; by default all
    lag_years: Lag = 0.0  # between eating and growing


class Movement(Settings):
    between: tuple[str, str]
    one_way: bool = False  # from the first area to the second
    stages: tuple[str, ...] = ()  # by default all

    @property
    def label(self) -> str:
        names = area_names(self.between)
        return (">" if self.one_way else "-").join(names[end] for end in self.between)


_CHOI = (
    Stage(name="M1", fished=True),
    *(
        Stage(name=younger, moults_to={older: 1.0}, recruits=0.5 * (younger == "M5"))
        for older, younger in pairwise(STAGES[:5])
    ),
    Stage(name="F", recruits=0.5, spawns=True),
)


class EcosystemSettings(DelaySettings, IndexSettings):
    errors: Literal["lognormal"] = "lognormal"
    stages: tuple[Stage, ...] = Field(default=_CHOI, min_length=1, max_length=30)
    birth_lag_years: Lag = 8.0
    effects: tuple[Effect, ...] = ()
    movement: tuple[Movement, ...] = ()
    predators: tuple[Predator, ...] = Field(default=(), max_length=8)
    # Which stages share one yearly error in mortality: all, the fished and the rest, or none.
    mortality_errors: Literal["shared", "by fishing", "by stage"] = "shared"
    # Of ln q about 0, for a survey of the whole fishable stock in crab or kt. Zero assumes nothing.
    absolute_sd: float = Field(default=0.5, ge=0, le=10)
    pooled: tuple[Poolable, ...] = ()  # the same in all areas
    # Stored fits that lack the settings below have the first form, so each starts as it was there.
    crowding: Literal["linear", "root"] = "linear"  # how mortality rises with density
    soft_ceiling: bool = False  # background mortality bends towards its ceiling
    crowded_moults: bool = False  # more of a strong year class die in the moult to a fished stage
    lasting_errors: bool = False  # in the share that reaches the fished stages
    fished_error_share: float = Field(default=1.0, ge=0, le=1)  # of δ, that fished stages feel
    centred_errors: bool = False  # each has a mean near zero over the fitted years
    survey_drift: bool = False  # the catchability of all stages drifts from year to year
    shared_survey_variance: float = Field(default=0.0, ge=0, lt=1)  # of each index's own
    scale_from_survey: bool = False  # K is guessed from a survey in real units, if there is one

    @model_validator(mode="after")
    def _check(self) -> Self:
        _once("stage", self.names, "Rename one")
        _once("survey", [own.survey for own in self.stages if own.survey], "Give it one stage")
        named = {
            "stages": [name for stage in self.stages for name in stage.moults_to],
            "effects": [name for own in self.effects for name in own.stages],
            "movement": [name for own in self.movement for name in own.stages],
            "predators": [name for own in self.predators for name in own.stages],
        }
        for table, names in named.items():
            for name in (name for name in names if name not in self.names):
                hint = suggestion(name, self.names)
                raise ValueError(
                    f"[[{table}]] names {name}, but there is no stage '{name}'. {hint}"
                )
        _once("effect", [f"{own.label} on {own.on}" for own in self.effects], "Give one a name")
        _once("predator or stage", [*self.predator_labels, *self.names], "Rename one")
        if matching(self.species or "", self.living):
            raise ValueError("this model's advice is for the crab, so species cannot be a predator")
        if self.predators and self.movement:
            raise ValueError("living predators are for one area. Leave out [[movement]]")
        _once("movement", [own.label for own in self.movement], "Keep one")
        if not any(stage.fished for stage in self.stages):
            raise ValueError("no stage is fished. Set fished = true in one")
        fed = {name for stage in self.stages for name in stage.moults_to}
        for stage in self.stages:
            if not stage.recruits and stage.name not in fed:
                raise ValueError(f"no crab reach {stage.name}. Give it recruits, or moult into it")
            if sum(stage.moults_to.values()) > 1 + 1e-9:
                raise ValueError(f"the shares in moults_to of {stage.name} add up to more than 1")
        for effect in self.effects:
            if effect.on == "recruitment" and effect.stages:
                raise ValueError("an effect on recruitment takes no stages")
            if effect.on == "predation" and effect.baseline is not None:
                raise ValueError("a predator takes no baseline")
        try:
            self._order()
        except CycleError as error:
            circle = " to ".join(self.names[i] for i in error.args[1])
            raise ValueError(f"the stages moult in a circle, {circle}") from None
        return self

    @property
    def names(self) -> list[str]:
        return [stage.name for stage in self.stages]

    @property
    def living(self) -> list[str]:
        return [own.name for own in self.predators]

    @property
    def predator_labels(self) -> list[str]:
        """Those that are covariates, and then the living ones."""
        return [*(effect.label for effect in self.acting_on("predation")), *self.living]

    @property
    def lags(self) -> dict[str, float | Statement]:
        moults = {f"lag_years_{x.name}": x.lag_years for x in self.stages if x.moults_to}
        moults |= {f"lag_years_{x.name}": x.lag_years for x in self.predators}
        has_spawners = any(stage.spawns for stage in self.stages)
        return moults | ({"birth_lag_years": self.birth_lag_years} if has_spawners else {})

    def acting_on(self, process: str) -> list[Effect]:
        return [effect for effect in self.effects if effect.on == process]

    def reach(self, own: Effect | Movement | Predator) -> tuple[int, ...]:
        """Return 1 for each stage that it acts on, and 0 for the others."""
        return tuple(int(name in (own.stages or self.names)) for name in self.names)

    def error_of(self, stage: Stage) -> str:
        """Return the name of its series of errors in mortality."""
        by_fishing = "fished" if stage.fished else "unfished"
        return {"shared": "all", "by fishing": by_fishing}.get(self.mortality_errors, stage.name)

    @property
    def error_names(self) -> list[str]:
        return list(dict.fromkeys(map(self.error_of, self.stages)))

    @property
    def stress_groups(self) -> list[tuple[Any, ...]]:
        """For each stage: the number of its errors in mortality, the share of them that it feels,
        then which effects it feels."""
        errors = [self.error_names.index(self.error_of(stage)) for stage in self.stages]
        shares = [self.fished_error_share if x.fished else 1 for x in self.stages]
        effects = map(self.reach, self.acting_on("mortality"))
        return list(zip(errors, shares, *effects, strict=True))

    def graph(self, areas: Sequence[str], name_lags: bool = False) -> StageGraph:
        groups = list(dict.fromkeys(self.stress_groups))
        shared, lags = map(groups.index, self.stress_groups), lag_terms(self.lags, name_lags)
        return StageGraph(
            areas=len(areas),
            order=self._order(),
            flows=self._flows(name_lags),
            recruited=tuple(stage.recruits for stage in self.stages),
            spawning=tuple(i for i, stage in enumerate(self.stages) if stage.spawns),
            birth_lag_years=lags.get("birth_lag_years", 0.0),
            fished=tuple(i for i, stage in enumerate(self.stages) if stage.fished),
            stressed=tuple(range(len(self.stages)) if self.soft_ceiling else shared),
            prey=(*map(self.reach, self.acting_on("predation")), *map(self.reach, self.predators)),
            routes=tuple(route for own in self.links(areas) for route in self._routes(own, areas)),
            pooled=self.pooled,
            one_way=tuple(link.one_way for link in self.links(areas)),
            root_crowding=self.crowding == "root",
            crowded_moults=self.crowded_moults,
            lasting_errors=self.lasting_errors,
            soft_ceiling=self.soft_ceiling,
            living=tuple(Living(x, lags[f"lag_years_{x}"]) for x in self.living),
        )

    def links(self, areas: Sequence[str]) -> tuple[Movement, ...]:
        """Return the movement, of which a lone area has none."""
        return self.movement if len(areas) > 1 else ()

    def _routes(self, own: Movement, areas: Sequence[str]) -> list[Migration]:
        ends = [area_among(name, areas) for name in own.between]
        if ends[0] == ends[1] or not set(ends) <= set(areas):
            raise StatementError(
                f"movement between {' and '.join(ends)} needs two of the areas {', '.join(areas)}."
            )
        a, b = map(areas.index, ends)
        stages = tuple(i for i, moves in enumerate(self.reach(own)) if moves)
        there, back = Migration(a, b, stages), Migration(b, a, stages)
        return [there] if own.one_way else [there, back]

    def _flows(self, name_lags: bool = False) -> tuple[Flow, ...]:
        lags = lag_terms(self.lags, name_lags)
        return tuple(
            Flow(i, self.names.index(target), share, lags[f"lag_years_{stage.name}"])
            for i, stage in enumerate(self.stages)
            for target, share in stage.moults_to.items()
        )

    def _order(self) -> tuple[int, ...]:
        flows = self._flows()
        sources = {i: [f.source for f in flows if f.target == i] for i in range(len(self.stages))}
        return tuple(TopologicalSorter(sources).static_order())


def _once(kind: str, names: list[str], remedy: str) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the {kind} {repeated[0]} is declared twice. {remedy}")
