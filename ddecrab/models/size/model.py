"""What all size-structured models do alike, given their rates."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Values
from ddecrab.models.harvest import Harvest, Projection
from ddecrab.models.observation import size_compositions
from ddecrab.models.outputs import Key, Quantity, flat, require_distinct
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import stated
from ddecrab.models.protocols import Sampled
from ddecrab.models.relatives import changed
from ddecrab.models.roots import rising_root
from ddecrab.models.size import dynamics, outputs
from ddecrab.models.size.dynamics import AnnualRun, History, Outlook, Population, Rates, Transition
from ddecrab.models.size.fishing import Fates, competing_fleets
from ddecrab.models.size.frame import SizeFrame
from ddecrab.models.size.grid import MATURE
from ddecrab.models.size.linearising import exact_and_lognormal
from ddecrab.stocks.size import SizeStock


class Course(NamedTuple):
    """A projection, with all that went on in each of its years."""

    outlook: Outlook
    numbers: Array  # as each year starts
    rates: Any
    projection: Projection


class SizeModel(Sampled[Course]):
    """A model of numbers by sex, stage and size, from survey to survey.

    ``years`` are the fished years, and advice is for the next. ``prepare`` sets ``observed``
    and a ``Layout``, puts a ``SizeFrame`` in ``data.frame``, and then calls ``finish``.
    """

    stock_type = SizeStock
    methods = ("mle", "nuts")
    follows_tangent = True
    fishery: ClassVar[Callable[..., Fates]] = competing_fleets
    recruits_moult: ClassVar[bool] = False  # see ``dynamics.transition``
    millions_per_unit: ClassVar[float] = 1e-3  # numbers are in thousands

    @abstractmethod
    def population(self, params: Params) -> Population:
        """*Traced.* Return the first numbers, growth, and the rates of every year."""

    @abstractmethod
    def seen(self, params: Params, history: History) -> dict[str, Array]:
        """*Traced.* Return what each of ``observed`` saw."""

    @abstractmethod
    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        """*Traced.* Return the other terms of the objective."""

    def curves(self, params: Params) -> Values:
        """*Traced.* Return selectivities and the like, by [size] or [year, size]."""
        return {}

    def expect(self, params: Params) -> Expected:
        history = self.history(params)
        seen = self.seen(params, history)
        return Expected(seen, self.penalties(params, history, seen))

    def finish(self, parameters: dict[str, Parameter], curves: dict[Key, Quantity]) -> None:
        """Set ``parameters``, ``priors`` and ``about``, given the model's own."""
        self.parameters, self.priors = stated(parameters, self.settings)
        about, frame, layout, years = self.about, self.frame, self.layout, self.years
        about.times, about.has_fishery = years.astype(float), bool(layout.fleets)
        about.quantities = outputs.quantities(layout, frame, years, about.numbers_unit) | curves
        samples = size_compositions(self.observed).values()
        for panel in (panel for own in samples for panel in own.panels):
            axes = {"year": np.array(panel.years)} | frame.size_axis
            about.quantities[_composition(panel.name)] = Quantity(panel.label, "proportion", axes)
        if layout.fleets:
            about.note(
                "footprint_from_first_year",
                "The unfished stock starts from the fitted numbers of {year} and has the same "
                "recruits, so the footprint leaves out earlier fishing and any effect on "
                "recruitment.",
                year=int(years[0]),
            )
        self.state_assumptions()

    def state_assumptions(self) -> None:
        """Note what projections assume."""
        self.about.assume(
            "future_biology",
            "Each year's recruits are drawn from the estimates for {recruitment}, whatever the "
            "size of the stock. Natural mortality stays at its mean over {mortality}.",
            recruitment=outputs.years_averaged(self, "recruitment"),
            mortality=outputs.years_averaged(self, "mortality"),
        )
        if self.layout.fleets:
            self.about.assume(
                "future_fishing",
                "The catch is the retained catch. Discards come on top of it, and bycatch goes on "
                "at the rates of {years}. Overfishing is a catch above that year's overfishing "
                "level.",
                years=outputs.years_averaged(self, "bycatch"),
            )

    def require_usable(self) -> None:
        """Users name their fleets, and no name may put one result in the place of another."""
        require_distinct([outputs.OFL_CONSISTENT, *outputs.ofl_parts(self.layout)])
        names = [
            panel.name for own in size_compositions(self.observed).values() for panel in own.panels
        ]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"Two results would be called {_composition(twice[0]).name}. Choose another name "
                "for the fleet of one of them."
            )

    @property
    def frame(self) -> SizeFrame:
        return self.data.frame

    @property
    def directed_fleets(self) -> list[str]:
        """The stock's fleets that advice can close."""
        return list(self.stock.rows("catches", type="retained")["fleet"].unique())

    @property
    def has_landings(self) -> np.ndarray:
        retained = self.stock.rows("catches", type="retained")
        if retained.empty:
            return super().has_landings
        return np.isin(self.years, retained["year"][retained["value"] != 0])  # a blank may be one

    @property
    def proxy_mortality_label(self) -> str:
        return f"mean mature male M over {outputs.years_averaged(self, 'mortality')}"

    def transition(self, rates: Rates) -> Transition:
        """*Traced.* Return the probabilities of one year, or of many."""
        return dynamics.transition(rates, type(self).fishery, self.recruits_moult)

    def history(self, params: Params, fishing: ArrayLike = 1.0) -> History:
        population = self.population(params)
        population = population._replace(rates=_scaled(population.rates, fishing))
        years = self.transition(population.rates)
        numbers = dynamics.simulate(population.initial, population.growth, years)
        return History(population, numbers, AnnualRun(numbers[:-1], years))

    def run(self, outlook: Outlook, rates: Rates) -> AnnualRun:
        return AnnualRun(outlook.numbers, self.transition(rates))

    def following(self, outlook: Outlook, run: AnnualRun) -> Array:
        """*Traced.* Return the numbers that this year leaves for the next."""
        return dynamics.step(run.start, outlook.growth, run.year)

    def mature_biomass_kt(self, run: AnnualRun) -> Array:
        return (run.at_mating * self.frame.weight_kt)[..., self.layout.main_sex, MATURE, :].sum(
            axis=-1
        )

    def landed_kt(self, run: AnnualRun) -> Array:
        return run.landed(self.frame.weight_kt)

    def removals_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        run = self.run(outlook, rates)
        dead = (run.catch.discarded_dead * self.frame.weight_kt).sum(axis=(1, 2, 3))
        parts = zip(outputs.ofl_parts(self.layout), (self.landed_kt(run), *dead), strict=True)
        return flat(dict(parts))

    def outlook(self, params: Params, history: History) -> Outlook:
        """By default the directed fishery takes the main sex alone."""
        rates, years = history.population.rates, self.frame.averaging

        def mean(values: Array, weights: AnyArray) -> Array:
            return (jnp.moveaxis(values, 0, -1) * weights).sum(axis=-1)

        is_directed = np.arange(len(self.layout.fleets))[:, None] == 0
        is_main = np.arange(len(self.layout.sexes)) == self.layout.main_sex
        bycatch = mean(rates.fishing_mortality, years.bycatch)
        average = jax.tree.map(lambda values: mean(values, years.selectivity), rates)._replace(
            natural_mortality=mean(rates.natural_mortality, years.mortality),
            fishing_mortality=jnp.where(is_directed, is_main, bycatch),
            maturation=mean(rates.maturation, years.maturation),
            recruits=mean(rates.recruits, years.recruitment),
        )
        numbers = history.numbers[self.frame.advice_row]
        return Outlook(numbers, history.population.growth, average, average)

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        return outlook.average_year.natural_mortality[self.layout.main_sex, MATURE]

    def equilibrium_biomass_kt(self, growth: Array, rates: Rates) -> Array:
        year = self.transition(rates)
        return self.mature_biomass_kt(AnnualRun(dynamics.equilibrium(growth, year), year))

    def reference_points(self, params: Params) -> dict[str, Array]:
        return {"k_kt": self.unfished_biomass_kt(self.outlook(params, self.history(params)))}

    def ready_to_project(self, years: int, optimum: Params | None = None) -> Self:
        return changed(self, data=self.data._replace(frame=self.frame._replace(optimum=optimum)))

    def _departure(self, params: Params, fishing: ArrayLike) -> tuple[Outlook, Array]:
        """*Traced.* Return the outlook and the past recruits from which projections start."""

        def at(params: Params) -> tuple[Outlook, Array, tuple[Array, Array]]:
            history = self.history(params, fishing)
            outlook, recruits = self.outlook(params, history), history.population.rates.recruits
            return outlook, recruits, self._totals(outlook, recruits)

        if self.frame.optimum is None:
            return at(params)[:2]
        both = exact_and_lognormal(at, self.frame.optimum, params)
        exact, (linear, recruits, totals) = both[0][0], both[1]
        # Probabilities stay those of the draw itself, which keeps them within 0 and 1.
        first, later = (
            own._replace(natural_mortality=other.natural_mortality, recruits=other.recruits)
            for own, other in (
                (exact.advice_year, linear.advice_year),
                (exact.average_year, linear.average_year),
            )
        )
        outlook = Outlook(linear.numbers, exact.growth, first, later)
        # A sum of lognormal cells runs high, so each total is brought back to its own tangent.
        biomass_kt, mean_recruits = self._totals(outlook, recruits)
        counted = np.s_[:] if self.layout.counts_both_sexes else self.layout.main_sex
        numbers = outlook.numbers.at[counted].multiply(totals[0] / biomass_kt)
        return outlook._replace(numbers=numbers), recruits * totals[1] / mean_recruits

    def _totals(self, outlook: Outlook, recruits: Array) -> tuple[Array, Array]:
        """*Traced.* Return the advice year's biomass under a closure, and mean recruitment."""
        closed = self.run(outlook, outlook.advice_year.fished_at(0.0))
        mean = jnp.tensordot(self.frame.averaging.recruitment, recruits, 1)
        return self.mature_biomass_kt(closed), mean[self.layout.main_sex].sum()

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        yearly = outputs.series(self.layout, self.yearly(self.history(params, fishing)))
        return {name: values[: len(self.frame.fished)] for name, values in yearly.items()}

    def details(self, params: Params) -> Values:
        history, values = self.history(params), Values()
        seen = self.seen(params, history)
        for name, own in size_compositions(self.observed).items():
            shares = jnp.asarray(own.proportions(params, seen[name]))
            values |= {_composition(panel.name): panel.of(shares) for panel in own.panels}
        return values | self.at_size(history) | self.curves(params)

    def yearly(self, history: History) -> outputs.YearlyValues:
        """*Traced.* Return what the series are made of."""
        rates, run, weight_kt = history.population.rates, history.run, self.frame.weight_kt
        return outputs.YearlyValues(
            mature_kt=(run.at_mating * weight_kt)[:, :, MATURE].sum(axis=-1),
            recruits=rates.recruits.sum(axis=-1) * self.millions_per_unit,
            fishing_mortality=rates.fishing_mortality,
            landed_kt=run.landed(weight_kt),
            dead_discards_kt=(run.catch.discarded_dead * weight_kt).sum(axis=(1, 2, 3, 4)),
            natural_mortality=rates.natural_mortality,
        )

    def at_size(self, history: History) -> Values:
        """*Traced.* Return numbers at size, the moult and growth."""
        years, population = len(self.frame.fished), history.population
        return {
            outputs.NUMBERS: history.numbers[: years + 1] * self.millions_per_unit,
            outputs.MATURATION: population.rates.maturation[:years],
            outputs.GROWTH: jnp.sum(population.growth * self.frame.sizes_mm, axis=-1),
        }

    def projected_mortality(self, params: Params, usual: Array, key: Array | None) -> Array:
        """*Traced.* Return M [year, sex, stage] for a projection, given that of the outlook."""
        return usual

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        return self.course(params, harvest, key).projection

    def course(self, params: Params, harvest: Harvest, key: Array | None) -> Course:
        """*Traced.* Go on from the advice year, with recruits drawn from ``recruitment_years``.

        Bycatch goes on at its average rate. A catch that cannot be supplied is fished at
        ``most_projected_f``. These models have no habitat.
        """
        count, (outlook, past) = len(harvest.level), self._departure(params, harvest.fishing)
        weights, mortality_key = self.frame.averaging.recruitment, None
        if key is None:
            recruits = jnp.stack([jnp.tensordot(weights, past, 1)] * count)
        else:
            recruits = past[jax.random.choice(key, len(past), (count,), p=weights)]
            mortality_key = jax.random.fold_in(key, 1)
        is_fished = harvest.fishing * bool(self.layout.fleets)
        both = (outlook.advice_year.natural_mortality, outlook.average_year.natural_mortality)
        usual = jax.vmap(lambda year: jnp.where(year == 0, *both))(jnp.arange(count))
        mortality = self.projected_mortality(params, usual, mortality_key)

        def advance(numbers: Array, plan: tuple[Any, ...]) -> tuple[Array, tuple[Any, ...]]:
            is_first, level, by_rate, recruits, M = plan
            rates = jax.tree.map(
                lambda first, later: jnp.where(is_first, first, later),
                outlook.advice_year,
                outlook.average_year,
            )._replace(recruits=recruits, natural_mortality=M)

            def rates_at(F: Array) -> Rates:
                return _scaled(rates.fished_at(F), is_fished)

            def run_at(F: Array) -> AnnualRun:
                return self.run(outlook._replace(numbers=numbers), rates_at(F))

            wanted_kt = jnp.where(by_rate, 0.0, level * harvest.fishing)
            most = jnp.where(wanted_kt > 0, self.most_projected_f, 0.0)
            needed = rising_root(lambda F: self.landed_kt(run_at(F)) - wanted_kt, 0.0, most).x
            F = jnp.where(by_rate, level, needed) * is_fished
            run = run_at(F)
            landed_kt = jnp.where(F > 0, self.landed_kt(run), 0)  # or a trace is left by floors
            year = Projection(
                biomass_kt=self.mature_biomass_kt(run),
                catch_kt=landed_kt,
                fishing_mortality=F,
                unmet=landed_kt < wanted_kt * (1 - 1e-9),
                if_closed_kt=self.mature_biomass_kt(run_at(jnp.zeros(()))),
            )
            return self.following(outlook, run), (numbers, rates_at(F), year)

        plans = (jnp.arange(count) == 0, harvest.level, harvest.by_rate, recruits, mortality)
        numbers, rates, future = jax.lax.scan(advance, outlook.numbers, plans)[1]
        return Course(outlook, numbers, rates, future)

    def seen_of(self, params: Params, course: Course, first_row: int) -> dict[str, Array]:
        """*Traced.* Return ``seen``, with the stock taking this course from that row of the years.

        What is seen in earlier years means nothing.
        """
        rows = np.arange(len(self.frame.averaging.recruitment) + 1) - first_row
        rows, outlook = rows.clip(0, len(course.numbers) - 1), course.outlook
        numbers, rates = course.numbers[rows], jax.tree.map(lambda x: x[rows[:-1]], course.rates)
        run = jax.vmap(lambda N, own: self.run(outlook._replace(numbers=N), own))
        population = Population(numbers[0], outlook.growth, rates)
        return self.seen_later(params, History(population, numbers, run(numbers[:-1], rates)))

    def seen_later(self, params: Params, history: History) -> dict[str, Array]:
        """*Traced.* Return ``seen`` for a history whose rates are not those of ``params``."""
        return self.seen(params, history)


def _composition(sample: str) -> Key:
    return Key("composition", fishery=sample)


def _scaled(rates: Rates, fishing: ArrayLike) -> Rates:
    return rates._replace(fishing_mortality=rates.fishing_mortality * fishing)
