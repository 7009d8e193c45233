"""Moves impulses to the nodes of a coarse grid, so that they need no steps of their own."""

import numpy as np

from ddecrab.dde.grid import SAME_TIME


def lumped(
    times: np.ndarray, nodes: np.ndarray, readings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that take impulses, and the share of each impulse (row) that each takes.

    An impulse is split between the nodes on either side, which keeps its mean time. If the state
    is read between them, it goes whole to the node on its own side of that reading.
    """
    after = np.clip(np.searchsorted(nodes, times), 1, len(nodes) - 1)
    start, end = nodes[after - 1], nodes[after]
    late_share = np.clip((times - start) / (end - start), 0, 1)
    read = readings[:, None] + SAME_TIME  # a reading sees the impulses at its own time
    late_share[((times <= read) & (read < end)).any(axis=0)] = 0
    late_share[((start <= read) & (read < times)).any(axis=0)] = 1
    shares, rows = np.zeros((len(times), len(nodes))), np.arange(len(times))
    shares[rows, after - 1], shares[rows, after] = 1 - late_share, late_share
    used = np.union1d(after - 1, after)
    return nodes[used], shares[:, used]
