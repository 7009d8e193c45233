"""Sampling by NUTS: find a start, warm up all chains together, and draw until they have mixed."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ddecrab.errors import InputError
from ddecrab.inference.elements import named_space
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.sampling import convergence
from ddecrab.inference.sampling.chains import BURST, Chains, Route, Transitions, Tuning
from ddecrab.inference.sampling.convergence import MOST_DIVERGENT_SHARE
from ddecrab.inference.sampling.frame import Frame
from ddecrab.inference.sampling.mixing import Mixing, mixing
from ddecrab.inference.sampling.posterior import Mode, Posterior, climb, normal_factor
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Solved
from ddecrab.runtime.cores import core_count
from ddecrab.runtime.progress import progress_bar
from ddecrab.settings import Settings

_LEAST_DRAWS, _GROWTH = 500, 1.3
_HOPELESS_SHARE = 0.2  # of divergent transitions: the density has a cliff, and no step will do
# Shares of the warm-up. The frame is refitted after each but the last, which tunes the step.
_WINDOWS = (0.1, 0.2, 0.45, 0.25)
_SHALLOW_WINDOWS = 2  # while the frame is poor, long trips teach no more than short ones
_RIVAL_MODE = 10.0  # a mode within this log density of the best gets a chain, so R-hat can see it
# A sketch is too rough if more moves than this are undone, or it is this far too low anywhere.
_MOST_CORRECTED_SHARE, _MOST_LOG_WEIGHT = 1 / 3, 4.0


class SamplerSettings(Settings):
    chains: int = Field(default=4, ge=1, le=64)
    warmup: int = Field(default=400, ge=20, le=100_000)
    # Per chain. By default, as many as the checks need.
    draws: int | None = Field(default=None, ge=10, le=100_000)
    # Of half as many draws each, while mixing is poor.
    extensions: int = Field(default=4, ge=0, le=100)
    # With half the step, while too many transitions diverge.
    retries: int = Field(default=2, ge=0, le=5)
    target_accept: float = Field(default=0.85, gt=0.3, lt=1)
    max_tree_depth: int = Field(default=10, ge=1, le=15)

    def looks(self) -> list[int]:
        """Return the lengths of the chains at which to judge them, and stop if they pass.

        These are set beforehand, few, and none is early. Stopping at the first of many chances
        would favour runs that look good by luck.
        """
        if self.draws is not None:
            return [self.draws + i * (self.draws // 2) for i in range(self.extensions + 1)]
        lengths, most = [_LEAST_DRAWS], _LEAST_DRAWS * (2 + self.extensions)
        while lengths[-1] < most:
            lengths.append(min(BURST * round(_GROWTH * lengths[-1] / BURST), most))
        return lengths


class _Run(NamedTuple):
    """The draws made with one step size."""

    rows: Transitions
    draws: np.ndarray  # flat vectors, by chain and draw
    mixing: Mixing  # of the parameters as they are reported


@dataclass
class _Sampler:
    posterior: Posterior
    sketch: Posterior | None
    settings: SamplerSettings
    frame: Frame
    chains: Chains
    # One for each group of chains in lockstep, so that the number of cores changes nothing.
    streams: list[np.random.Generator]
    pool: ThreadPoolExecutor
    progress: bool
    step_size: float = 0.25

    def route(self, adapting: bool = False, shallow: bool = False) -> Route:
        guide, target = (self.sketch, self.posterior) if self.sketch else (self.posterior, None)
        tuning = Tuning(self.step_size, adapting, self.settings.target_accept, shallow)
        return Route(guide, target, self.frame, tuning, self.settings.max_tree_depth)

    def groups(self) -> Iterator[Chains]:
        return map(Chains, *(np.split(rows, len(self.streams)) for rows in self.chains))

    def run(self, route: Route, count: int, advance_bar: Callable[[int], None]) -> Transitions:
        """Advance every chain."""
        groups = self.pool.map(
            lambda own, rng: route.run(own, count, rng, advance_bar), self.groups(), self.streams
        )
        rows = Transitions(*map(np.concatenate, zip(*groups, strict=True)))
        last = Transitions(*(column[:, -1] for column in rows))
        self.chains = Chains(self.frame.points(last.z)[0], last.possible, last.excess)
        return rows

    def warm_up(self, label: str) -> Transitions:
        """Fit the frame and the step size. Return the last window's transitions."""
        settings = self.settings
        with progress_bar(label, settings.chains * settings.warmup, self.progress) as advance_bar:
            for number, share in enumerate(_WINDOWS, 1):
                count = round(share * settings.warmup)
                rows = self.run(self.route(True, number <= _SHALLOW_WINDOWS), count, advance_bar)
                self.step_size = float(np.median(rows.averaged_step_size[:, -1]))
                if number < len(_WINDOWS):
                    self.frame = self.frame.refitted(*map(np.concatenate, (rows.z, rows.gradient)))
        return rows

    def misled(self, rows: Transitions) -> bool:
        """Tell whether there is a sketch, and these transitions show it to be a poor guide."""
        return self.sketch is not None and not (
            rows.corrected.mean() < _MOST_CORRECTED_SHARE
            and rows.diverging.mean() < _HOPELESS_SHARE
            and np.median(rows.excess) - rows.excess.min() < _MOST_LOG_WEIGHT
        )

    def drop_sketch(self) -> None:
        self.sketch, self.chains = None, Chains.starting_at(self.chains.x)
        self.warm_up("The quick steps are too rough here; warming up on the full model")

    def until_mixed(self, label: str, most_divergent: float) -> _Run:
        """Draw until the chains have mixed, or more of these draws would be in vain."""
        blocks = []
        for count in np.diff(self.settings.looks(), prepend=0).tolist():
            with progress_bar(label, self.settings.chains * count, self.progress) as advance_bar:
                more = self.run(self.route(), count, advance_bar)
            blocks.append((*more, *self.posterior.parameters(self.frame.points(more.z)[0])))
            *columns, draws, reported = (np.hstack(parts) for parts in zip(*blocks, strict=True))
            run = _Run(Transitions(*columns), draws, mixing(reported))
            in_vain = run.rows.diverging.mean() >= most_divergent or not run.rows.possible.all()
            if convergence.has_mixed(run.mixing) or in_vain or self.misled(run.rows):
                break
            label = "Not yet mixed; drawing more"
        return run


def sample(
    model: Model,
    settings: SamplerSettings,
    seed: int,
    start: np.ndarray | None = None,
    progress: bool = True,
) -> Estimate:
    """Draw from the posterior. ``start``, a flat vector, is tried before the model's own."""
    space, rough = named_space(model), model.sketch() if isinstance(model, Solved) else None
    posterior = Posterior.of(model, space)
    sketch = None if rough is None else Posterior.of(rough, space)
    rng, *streams = np.random.default_rng(seed).spawn(_groups(settings.chains, model.lanes) + 1)

    def modes_of(guide: Posterior) -> list[Mode]:
        given = [] if start is None else _modes(guide, space, [start])
        return given or _modes(guide, space, [space.flatten(p) for p in model.starts(rng)])

    pool, size = ThreadPoolExecutor(core_count()), len(space.start)
    frame = Frame.straight(np.zeros(size), np.eye(size))
    chains = Chains.starting_at(np.zeros((settings.chains, size)))
    sampler = _Sampler(posterior, sketch, settings, frame, chains, streams, pool, progress)
    try:
        with threadpool_limits(1):
            with progress_bar("Compiling, and finding a start", show=progress):
                compiling = pool.submit(sampler.route().compile_for, next(sampler.groups()))
                if sketch is None or not (modes := modes_of(sketch)):
                    sampler.sketch, modes = None, modes_of(posterior)
                _start_near(modes, sampler, rng)
                compiling.result()
            return _draw(sampler, space)
    finally:
        pool.shutdown(cancel_futures=True)


def best_mode(model: Model) -> np.ndarray:
    """Return the flat vector from which the first chain would start."""
    space, rng = Space.of(model.parameters), np.random.default_rng(0)
    posterior = Posterior.of(model, space)
    modes = _modes(posterior, space, [space.flatten(p) for p in model.starts(rng)])
    _require(modes)
    return posterior.parameters(modes[0].x[None, None])[0][0, 0]


def _require(modes: list[Mode]) -> None:
    if not modes:
        raise InputError(
            "The model blows up at every starting point. Check the units of the landings, and "
            "that the priors suit this stock."
        )


def _start_near(modes: list[Mode], sampler: _Sampler, rng: np.random.Generator) -> None:
    _require(modes)
    guide, homes = sampler.route().guide, islice(cycle(modes), sampler.settings.chains)
    sampler.frame = frame = Frame.straight(modes[0].x, normal_factor(guide, modes[0].x))
    sampler.chains = Chains.starting_at(np.array([_near(guide, m, frame, rng) for m in homes]))


def _groups(chains: int, lanes: int) -> int:
    """Return into how many equal groups to part the chains: few, but enough for two cores."""
    return next(
        n for n in range(min(2, chains), chains + 1) if not chains % n and chains <= n * lanes
    )


def _modes(posterior: Posterior, space: Space, starts: list[np.ndarray]) -> list[Mode]:
    """Return the best mode and its rivals; none if no start has a finite density."""
    climbed = (climb(posterior, space.box.unconstrain(vector), space.searched) for vector in starts)
    modes = sorted(climbed, key=lambda mode: mode.potential)
    return [mode for mode in modes if mode.potential < modes[0].potential + _RIVAL_MODE]


def _near(posterior: Posterior, mode: Mode, frame: Frame, rng: np.random.Generator) -> np.ndarray:
    """Return a point as far from the mode as a draw would be, or nearer if that is implausible."""
    for reach in 0.9 ** np.arange(60):
        x = mode.x + reach * frame.factor @ rng.normal(size=len(mode.x))
        if posterior(x)[0] < mode.potential + len(x) + 5:
            return x
    return mode.x


def _draw(sampler: _Sampler, space: Space) -> Estimate:
    settings, abandoned_shares = sampler.settings, list[float]()
    if sampler.misled(sampler.warm_up("Warming up")):
        sampler.drop_sketch()
    label = f"Sampling {settings.chains} chains"
    while True:
        retries_left = settings.retries - len(abandoned_shares)
        run = sampler.until_mixed(label, MOST_DIVERGENT_SHARE if retries_left else _HOPELESS_SHARE)
        share = float(run.rows.diverging.mean())
        # If halving the step has not cured the divergences, they may be the sketch's own.
        uncured = sampler.sketch and abandoned_shares and share >= MOST_DIVERGENT_SHARE
        if sampler.misled(run.rows) or uncured:
            sampler.drop_sketch()
        elif retries_left and MOST_DIVERGENT_SHARE <= share < _HOPELESS_SHARE:
            abandoned_shares.append(share)
            sampler.step_size /= 2
            label = f"{share:.1%} diverged; starting again with half the step"
        else:
            break

    rows = run.rows
    diagnostics = convergence.diagnostics(run.mixing, rows, abandoned_shares)
    log_jacobians = sampler.frame.points(rows.z)[1]
    return Estimate(
        point=run.draws.mean(axis=(0, 1)),
        draws=run.draws,
        diagnostics=diagnostics,
        problems=convergence.problems(diagnostics),
        warnings=(
            *convergence.retry_warnings(diagnostics),
            *convergence.tail_warnings(space.names, run.draws, rows),
            *convergence.depth_warnings(rows, settings.max_tree_depth),
        ),
        mixing=run.mixing._asdict(),
        sample_stats={
            "lp": -(rows.potential + rows.excess + log_jacobians),
            "energy": rows.energy,
            "acceptance_rate": rows.accept,
            "n_steps": rows.leapfrogs,
            "diverging": rows.diverging,
            "step_size": np.full(rows.accept.shape, sampler.step_size),
        },
    )
