"""Turns a design into runs, and a search's runs back into the rows of a regression.

Once batches are large, each point of a design is run several times and its mean is one row. That keeps the regression
small whatever the budget. The streams record the arrangement, so the state need not: a row's runs are adjacent and have
consecutive streams, the rows of a block have the same streams, and streams fall only after a twin.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.base import History
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array


@dataclass(frozen=True)
class Design:
    points: Array
    blocks: NDArray[np.intp]
    """Points of one block are adjacent and share their seeds. Blocks are numbered from 0."""
    twin: bool
    """Whether the first point is a block of its own, and all but the same as the second."""

    @classmethod
    def apart(cls, points: Array) -> "Design":
        """Each point on a seed of its own."""
        return cls(points, np.arange(len(points)), twin=False)


@dataclass(frozen=True)
class Rows:
    points: Array
    means: Array
    """Of the runs that did not fail; zero if all did."""
    counts: Array
    failures: Array
    pending: Array
    """Runs that have not ended."""
    blocks: NDArray[np.int64]
    jumps: Array
    """How far the objective lies from its neighbours', where that is a jump; else zero."""
    # The rest have one value for each output.
    noise_limits: Array
    """The least and the most that the deviation of its noise can be."""
    headroom: Array
    """For a slack with just two values, how near zero is to the nearer one; else zero."""
    constant: NDArray[np.bool_]
    pure_error: float
    """The deviation of the objective between twins; infinite if there are none."""
    cliff: bool = False
    """Whether some of the failures are runs beyond a cliff."""
    doubtful: Array | None = None
    """A point that jumped, and is worth running again to see whether it always does."""
    scattered: bool = False
    """Whether they were chosen all over the space, and not only along the search's path."""
    hasty: bool = False
    """Whether they were chosen in few rounds. They then lie at few distances, and show too little of the remainder."""

    def awaits(self, point: Array) -> bool:
        return bool(self.pending[(self.points == point).all(axis=1)].any())

    def at(self, point: Array) -> NDArray[np.intp]:
        """The rows at this very point that have outputs, and no jump."""
        return np.flatnonzero((self.points == point).all(axis=1) & (self.counts > 0) & (self.jumps == 0))


def are_allowed(space: Space, points: Array) -> NDArray[np.bool_]:
    """A reused run may lie where this study can make none."""
    points = np.atleast_2d(points)
    return np.asarray(((space.low <= points) & (points <= space.high)).all(axis=1) & space.allowed(points))


def lay_out(design: Design, runs: int, spent: int) -> tuple[Array, list[int]]:
    """The points and streams of `runs` runs that repeat a design as evenly as its blocks allow."""
    repeats, left = divmod(runs, len(design.points))
    blocks = (design.blocks - design.twin) % (design.blocks[-1] + 1)
    # No batch uses more than two streams a run, so these are new. The gap of one keeps equal points in separate rows.
    firsts = 2 * spent + blocks * (repeats + 1)
    streams = (firsts[:, None] + np.arange(repeats)).ravel()
    extra = firsts.max() + repeats + 1 + 2 * design.blocks[:left]
    points = np.vstack([np.repeat(design.points, repeats, axis=0), design.points[:left]])
    return points, [*streams.tolist(), *extra.tolist()]


def gather(history: History) -> Rows:
    points, outputs, streams = history.points, history.outputs, history.streams
    repeated = (np.diff(streams) == 1) & (points[1:] == points[:-1]).all(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], ~repeated]))
    ok = ~np.isnan(outputs[:, 0])
    sizes, counts = np.diff(starts, append=len(points)), np.add.reduceat(ok.astype(float), starts)
    shares = np.where(ok[:, None], outputs, 0.0) / np.repeat(np.maximum(counts, 1), sizes)[:, None]
    means, blocks = np.add.reduceat(shares, starts), streams[starts]

    good = outputs[ok] if ok.any() else np.zeros((1, outputs.shape[1]))
    low, high = good.min(axis=0), good.max(axis=0)
    # A slack that is always zero, as with `violations <= 0`, holds. It needs some margin to be seen to.
    means[:, 1:][:, ((low == 0) & (high == 0))[1:]] = 1e-100
    two_valued = ((good == low) | (good == high)).all(axis=0) & (low < high)
    straddles = two_valued & (low < 0) & (high > 0) & (np.arange(len(low)) > 0)
    # An output with two values has a variance that its mean decides, however long it has shown only one of them. For a
    # slack the mean that matters is zero. Any other gets the variance of one odd run among all.
    least = np.where(straddles, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), (high / 2 - low / 2) / np.sqrt(len(good)))
    pure, most = _pure_error(means, counts * (blocks >= 0), blocks)  # Reused runs have no twins.
    limits = np.column_stack([least * two_valued, np.where(two_valued, np.inf, most)])
    headroom = np.minimum(-low, high) * straddles
    pending = np.add.reduceat(history.pending.astype(float), starts)
    tallies = counts, sizes - counts - pending, pending
    return Rows(points[starts], means, *tallies, blocks, np.zeros(len(starts)), limits, headroom, low == high, pure[0])


def _pure_error(means: Array, counts: Array, blocks: NDArray[np.int64]) -> tuple[Array, Array]:
    """Each output's deviation between twins, and an upper confidence limit for it. Without that limit, a region that
    is too wide passes its misfit off as noise, and noise makes it wider still."""
    from scipy.special import chdtri

    twins = np.flatnonzero((np.diff(blocks) < 0) & (counts[1:] * counts[:-1] > 0))[-settings.TWINS :]
    if not len(twins):
        return np.full(means.shape[1], np.inf), np.full(means.shape[1], np.inf)
    gaps = np.abs(means[twins] - means[twins + 1]) / np.sqrt(1 / counts[twins] + 1 / counts[twins + 1])[:, None]
    size = np.hypot.reduce(gaps)
    limit = np.maximum(size / np.sqrt(chdtri(len(gaps), settings.NOISE_LIMIT_LEVEL)), gaps[-1])
    return size / np.sqrt(len(gaps)), limit
