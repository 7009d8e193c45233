"""Whether chains can be trusted: their diagnostics, the limits on those, and what to tell users."""

from collections.abc import Sequence

import numpy as np

from ddecrab.inference.sampling.chains import Transitions
from ddecrab.inference.sampling.mixing import Mixing
from ddecrab.messages import Message, problem, warning

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT_SHARE = 0.01
_MOST_SATURATED_SHARE = 0.05
_TAIL_SHARE, _LEAST_IN_TAIL = 0.02, 30
# A tail's share of rejection is too high if it passes one of these, and so many times the usual.
_STRUGGLING = ((0.25, 3), (0.08, 6))


def _extremes(found: Mixing) -> dict[str, float]:
    def least(sizes: np.ndarray) -> float:
        return float(np.nanmin(sizes)) if np.isfinite(sizes).any() else 0.0

    return {
        "min_ess": least(found.ess),
        "min_tail_ess": least(found.tail_ess),
        "max_rhat": float(np.nanmax(found.rhat, initial=1.0)),
    }


def has_mixed(found: Mixing) -> bool:
    return not problems(_extremes(found))


def diagnostics(
    found: Mixing, rows: Transitions, abandoned_shares: Sequence[float]
) -> dict[str, float]:
    """Sum up a run. ``abandoned_shares`` are the divergent shares of the tries before it."""
    where_any = {
        "first_divergent_share": abandoned_shares[0] if abandoned_shares else 0,
        "refused_share": rows.refused.mean(),
        "corrected_share": rows.corrected.mean(),
        "inadmissible_share": np.mean(~rows.possible),
    }
    return _extremes(found) | {
        "divergent_share": float(rows.diverging.mean()),
        "retries": len(abandoned_shares),
        "leapfrogs_per_draw": float(rows.leapfrogs.mean()),
        **{name: float(share) for name, share in where_any.items() if share},
    }


def problems(found: dict[str, float]) -> tuple[Message, ...]:
    """Return a sentence for each check of the chains that fails."""
    rhat, ess, tail_ess = (found[name] for name in ("max_rhat", "min_ess", "min_tail_ess"))
    divergent, inadmissible = (found.get(f"{x}_share", 0) for x in ("divergent", "inadmissible"))
    failed = []
    if not rhat <= MOST_RHAT:
        text = "The chains disagree: R-hat is {rhat:.3f}, above {most}. Raise sampler.warmup."
        failed.append(problem("rhat", text, rhat=rhat, most=MOST_RHAT))
    if not ess >= LEAST_ESS:
        text = "The least effective size is {ess:.0f}, under {least}. Raise sampler.draws."
        failed.append(problem("ess", text, ess=ess, least=LEAST_ESS))
    if not tail_ess >= LEAST_ESS:
        text = (
            "The least effective size in the tails is {ess:.0f}, under {least}, so the ends of the "
            "intervals are uncertain. Raise sampler.draws."
        )
        failed.append(problem("tail_ess", text, ess=tail_ess, least=LEAST_ESS))
    if not divergent < MOST_DIVERGENT_SHARE:
        text = (
            "{share:.1%} of transitions diverged (the limit is {most:.0%}), so the chains may miss "
            "part of the posterior. Raise sampler.target_accept."
        )
        failed.append(problem("divergences", text, share=divergent, most=MOST_DIVERGENT_SHARE))
    if inadmissible:
        text = (
            "In {percent:.2g}% of the draws abundance reaches zero, which the settings rule out. "
            "If landings empty the stock, check their units and the prior of K, or raise "
            "positivity.strength or sampler.warmup. If a state of your own may be negative, set "
            "positivity.enabled = false."
        )
        failed.append(problem("inadmissible_draws", text, percent=100 * inadmissible))
    return tuple(failed)


def retry_warnings(found: dict[str, float]) -> list[Message]:
    if not found["retries"]:
        return []
    text = (
        "At first {share:.1%} of transitions diverged, so the sampler started again with a step "
        "{times:.0f} times shorter. The posterior has a narrow part, which the draws may still "
        "miss. Raise sampler.target_accept, and see whether the intervals change."
    )
    return [
        warning("retry", text, share=found["first_divergent_share"], times=2 ** found["retries"])
    ]


def tail_warnings(names: Sequence[str], draws: np.ndarray, rows: Transitions) -> list[Message]:
    """Name a tail in which the sampler struggles, as it does at the mouth of a funnel.

    Chains that never enter the neck agree with each other and seldom diverge, so no other check
    sees it. But the transitions that start nearest to it are accepted far less than the rest.
    """
    starts = draws[:, :-1].reshape(-1, draws.shape[-1])
    rejection, count = 1 - rows.accept[:, 1:].ravel(), int(_TAIL_SHARE * len(starts))
    varying = np.flatnonzero(np.ptp(starts, axis=0))
    if count < _LEAST_IN_TAIL or not varying.size:
        return []
    order = np.argsort(starts[:, varying], axis=0)
    in_tails = np.array([rejection[ends].mean(axis=0) for ends in (order[:count], order[-count:])])
    side, element = np.unravel_index(in_tails.argmax(), in_tails.shape)
    worst, usual = in_tails[side, element], rejection.mean()
    if not any(worst > max(least, times * usual) for least, times in _STRUGGLING):
        return []
    text = (
        "The sampler struggles where {name} is {side}: it accepts {there:.0%} of its moves there, "
        "and {usual:.0%} overall. The draws may miss part of that tail. Raise "
        "sampler.target_accept, and see whether the intervals change."
    )
    name, end = names[varying[element]], ("low", "high")[side]
    return [warning("hard_tail", text, name=name, side=end, there=1 - worst, usual=1 - usual)]


def depth_warnings(rows: Transitions, deepest: int) -> list[Message]:
    share = np.mean(rows.leapfrogs >= 2**deepest - 1)
    if share <= _MOST_SATURATED_SHARE:
        return []
    text = "{share:.0%} of transitions stopped at sampler.max_tree_depth."
    return [warning("tree_depth", text, share=share)]
