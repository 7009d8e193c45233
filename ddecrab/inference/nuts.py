"""Sampling by NUTS: find a start, warm up all chains together, and draw until they have mixed."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ddecrab.errors import InputError
from ddecrab.inference.chains import Frame, Transitions, Tuning, refitted, run_chain
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.mixing import mixing
from ddecrab.inference.posterior import Mode, Posterior, climb, normal_factor
from ddecrab.models.base import Model
from ddecrab.models.parameters import Space
from ddecrab.progress import progress_bar
from ddecrab.runtime import core_count
from ddecrab.settings import Settings

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT_SHARE = 0.01
_HOPELESS_SHARE = 0.2  # of divergent transitions: the density has a cliff, and no step will do
# Shares of the warm-up. The frame is refitted after each but the last, which tunes the step.
_WINDOWS = (0.1, 0.2, 0.45, 0.25)
_RIVAL_MODE = 10.0  # a mode within this log density of the best gets a chain, so R-hat can see it


class SamplerSettings(Settings):
    chains: int = Field(default=4, ge=1, le=64)
    warmup: int = Field(default=400, ge=20, le=100_000)
    draws: int = Field(default=1000, ge=10, le=100_000)  # per chain
    extensions: int = Field(
        default=4, ge=0, le=100
    )  # of half as many draws each, while mixing is poor
    retries: int = Field(
        default=2, ge=0, le=5
    )  # with half the step, while too many transitions diverge
    target_accept: float = Field(default=0.85, gt=0.3, lt=1)
    max_tree_depth: int = Field(default=10, ge=1, le=15)


@dataclass
class _Sampler:
    posterior: Posterior
    settings: SamplerSettings
    frame: Frame
    positions: list[np.ndarray]
    streams: list[np.random.Generator]  # one per chain, so the number of cores changes nothing
    pool: ThreadPoolExecutor
    step_size: float = 0.25

    def run(self, count: int, adapting: bool, advance_bar: Callable[[int], None]) -> Transitions:
        """Advance every chain. The result has a leading axis of chains."""
        settings = self.settings
        tuning = Tuning(self.step_size, adapting, settings.target_accept, settings.max_tree_depth)

        def chain(x: np.ndarray, rng: np.random.Generator) -> Transitions:
            return run_chain(self.posterior, self.frame, tuning, x, count, rng, advance_bar)

        chains = self.pool.map(chain, self.positions, self.streams)
        rows = Transitions(*map(np.stack, zip(*chains, strict=True)))
        self.positions = list(self.unwhitened(rows.z[:, -1]))
        return rows

    def warm_up(self, advance_bar: Callable[[int], None]) -> None:
        for number, share in enumerate(_WINDOWS, 1):
            rows = self.run(round(share * self.settings.warmup), True, advance_bar)
            self.step_size = float(np.median(rows.averaged_step_size[:, -1]))
            if number < len(_WINDOWS):
                size = rows.z.shape[-1]
                self.frame = refitted(
                    self.frame, rows.z.reshape(-1, size), rows.gradient.reshape(-1, size)
                )

    def unwhitened(self, z: np.ndarray) -> np.ndarray:
        return self.frame.centre + z @ self.frame.factor.T


def sample(
    model: Model,
    settings: SamplerSettings,
    seed: int,
    start: np.ndarray | None = None,
    progress: bool = True,
) -> Estimate:
    """Draw from the posterior. ``start``, a flat vector, is tried before the model's own."""
    space = Space.of(model.parameters)
    rng, *streams = np.random.default_rng(seed).spawn(settings.chains + 1)
    posterior, pool = Posterior.of(model, space), ThreadPoolExecutor(core_count())
    try:
        with threadpool_limits(1):
            with progress_bar("Compiling, and finding a start", show=progress):
                modes = [] if start is None else _modes(posterior, space, [start])
                modes = modes or _modes(
                    posterior, space, [space.flatten(p) for p in model.starts(rng)]
                )
                if not modes:
                    raise InputError(
                        "The model blows up at every starting point. Check the units of the "
                        "landings, and that the priors suit this stock."
                    )
                frame = Frame(modes[0].x, normal_factor(posterior, modes[0].x))
                positions = [
                    _near(posterior, modes[i % len(modes)], frame, rng)
                    for i in range(settings.chains)
                ]
            sampler = _Sampler(posterior, settings, frame, positions, streams, pool)
            return _draw(sampler, progress)
    finally:
        pool.shutdown(cancel_futures=True)


def _modes(posterior: Posterior, space: Space, starts: list[np.ndarray]) -> list[Mode]:
    """Return the best mode and its rivals; none if no start has a finite density."""
    climbed = (climb(posterior, space.box.unconstrain(vector)) for vector in starts)
    modes = sorted(climbed, key=lambda mode: mode.potential)
    return [mode for mode in modes if mode.potential < modes[0].potential + _RIVAL_MODE]


def _near(posterior: Posterior, mode: Mode, frame: Frame, rng: np.random.Generator) -> np.ndarray:
    """Return a point as far from the mode as a draw would be, or nearer if that is implausible."""
    for reach in 0.9 ** np.arange(60):
        x = mode.x + reach * frame.factor @ rng.normal(size=len(mode.x))
        if posterior(x)[0] < mode.potential + len(x) + 5:
            return x
    return mode.x


def _draw(sampler: _Sampler, progress: bool) -> Estimate:
    settings = sampler.settings
    total = settings.chains * (settings.warmup + settings.draws)
    with progress_bar(f"Sampling {settings.chains} chains", total, progress) as advance_bar:
        sampler.warm_up(advance_bar)
        rows = sampler.run(settings.draws, False, advance_bar)

    for _ in range(settings.retries):
        if not MOST_DIVERGENT_SHARE <= rows.diverging.mean() < _HOPELESS_SHARE:
            break
        sampler.step_size /= 2
        label = f"{rows.diverging.mean():.1%} diverged; starting again with half the step"
        with progress_bar(label, settings.chains * settings.draws, progress) as advance_bar:
            rows = sampler.run(settings.draws, False, advance_bar)

    for extension in range(settings.extensions + 1):
        draws, reported = sampler.posterior.parameters(sampler.unwhitened(rows.z))
        ess, rhat = mixing(reported)
        diagnostics = {
            "min_ess": float(np.nanmin(ess, initial=np.inf)) if np.isfinite(ess).any() else 0.0,
            "max_rhat": float(np.nanmax(rhat, initial=1.0)),
            "divergent_share": float(rows.diverging.mean()),
        }
        mixed = diagnostics["min_ess"] >= LEAST_ESS and diagnostics["max_rhat"] <= MOST_RHAT
        hopeless = diagnostics["divergent_share"] >= _HOPELESS_SHARE
        if mixed or hopeless or extension == settings.extensions:
            break
        count = settings.draws // 2
        with progress_bar("Not yet mixed; drawing more", settings.chains * count, progress) as bar:
            more = sampler.run(count, False, bar)
        rows = Transitions(*(np.concatenate(pair, axis=1) for pair in zip(rows, more, strict=True)))

    diagnostics["leapfrogs_per_draw"] = float(rows.leapfrogs.mean())
    if rows.refused.any():
        diagnostics["refused_share"] = float(rows.refused.mean())
    saturated = np.mean(rows.leapfrogs >= 2**settings.max_tree_depth - 1)
    return Estimate(
        point=draws.mean(axis=(0, 1)),
        draws=draws,
        diagnostics=diagnostics,
        problems=mixing_problems(diagnostics),
        warnings=(f"{saturated:.0%} of transitions stopped at sampler.max_tree_depth.",)
        * bool(saturated > 0.05),
        sample_stats={
            "lp": -rows.potential,
            "energy": rows.energy,
            "acceptance_rate": rows.accept,
            "n_steps": rows.leapfrogs,
            "diverging": rows.diverging,
            "step_size": np.full(rows.accept.shape, sampler.step_size),
        },
    )


def mixing_problems(diagnostics: dict[str, float]) -> tuple[str, ...]:
    """Return a sentence for each check of the chains that fails."""
    rhat, ess, divergent = (
        diagnostics[name] for name in ("max_rhat", "min_ess", "divergent_share")
    )
    checks = [
        (
            rhat <= MOST_RHAT,
            f"The chains disagree: R-hat is {rhat:.3f}, above {MOST_RHAT}. Raise sampler.warmup.",
        ),
        (
            ess >= LEAST_ESS,
            f"The least effective size is {ess:.0f}, under {LEAST_ESS}. Raise sampler.draws.",
        ),
        (
            divergent < MOST_DIVERGENT_SHARE,
            f"{divergent:.1%} of transitions diverged (the limit is {MOST_DIVERGENT_SHARE:.0%}), "
            "so the chains may miss part of the posterior. Raise sampler.target_accept.",
        ),
    ]
    return tuple(sentence for passed, sentence in checks if not passed)
