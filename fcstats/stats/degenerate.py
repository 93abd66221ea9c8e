"""Series that give plausible numbers which mean nothing."""

import numpy as np
from scipy import ndimage

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import unit

# Rounding leaves a singular value this small, and this far below the next.
_MAX_ROUNDING, _MIN_GAP = 0.02, 10.0
_MIN_OUTLYING = 20.0  # times an even share of the variance
_UNSTEADY_VOLUMES = 10  # at most
_BRIGHT = 4.5  # standard deviations of the mean of the regions
_MIN_EXCESS = 1.5  # standard deviations of a region
_LEVEL_VOLUMES = 10  # on either side of a jump
_MIN_SHIFT, _MIN_STEP = 5.0, 2.0  # times the usual, of those levels and of a single volume
DEPENDENT_CAUSE = (
    ", exactly or up to rounding, so the others leave nothing of them to test. Removing the mean "
    "of all regions does this. Drop a region, or use a pairwise kind."
)


def nearly_dependent(series: Array, axis: TimeAxis) -> Array:
    """Mark the standardised (columns, volumes) that the others determine up to rounding.

    Filtered series have small singular values too, but those fall away without a gap. A near copy
    of one other series is not marked: it makes no pair look related that is not.
    """
    involved = np.zeros(len(series), dtype=bool)
    # With no volumes to spare, the smallest singular values are small by chance.
    if not 3 <= len(series) <= axis.capacity() - 5:
        return involved
    columns = unit(series)
    r = columns @ columns.T
    distinct = ~np.triu(np.abs(r) > 1 - _MAX_ROUNDING**2, 1).any(axis=0)
    squares, directions = np.linalg.eigh(r[np.ix_(distinct, distinct)])
    values = np.sqrt(squares.clip(1e-14))
    below = values[:-1]
    gaps = np.flatnonzero((below < _MAX_ROUNDING) & (values[1:] > _MIN_GAP * below))
    if gaps.size and gaps[-1] < len(values) / 2:
        # What each column's precision owes to the null space, against what it owes to the rest.
        null, rest = np.split(directions**2 / values**2, [gaps[-1] + 1], axis=1)
        involved[distinct] = null.sum(axis=1) > rest.sum(axis=1)
    return involved


def ties_blocks(blocks: list[Array], axis: TimeAxis) -> bool:
    """Tell whether such a dependence involves columns of more than one of the blocks."""
    involved = nearly_dependent(np.vstack(blocks), axis)
    parts = np.split(involved, np.cumsum([len(block) for block in blocks])[:-1])
    return sum(bool(part.any()) for part in parts) > 1


def outlying_volumes(series: Array, n_kept: int) -> tuple[Array, float]:
    """Return the volumes that stand out in most series, largest first, and their share in all."""
    shares = unit(series) ** 2
    suspects = np.flatnonzero(shares.mean(axis=0) > _MIN_OUTLYING / n_kept / 2)
    typical = np.sort(shares[:, suspects], axis=0)[(len(series) - 1) // 2]
    ranked = np.argsort(-typical)[: np.count_nonzero(typical > _MIN_OUTLYING / n_kept)]
    return suspects[ranked], float(typical[ranked].sum())


def check_dominant_volumes(series: Array, axis: TimeAxis) -> None:
    """Warn if a few volumes add more to every correlation than about its standard error."""
    if len(series) < 2:
        return
    volumes, share = outlying_volumes(series, axis.rows.size)
    if share > 1.5 / np.sqrt(axis.rows.size):
        which = "Volume {} holds" if volumes.size == 1 else "Volumes {} hold"
        notify(
            "outlying-volumes",
            f"{which.format(name_some(volumes, 5))} {share:.0%} of a typical region's variance "
            "(counting from 0), which makes unrelated regions look connected. A blanked volume, "
            "a label read as a volume, or a scanner not yet steady does this. Censor it with "
            f"{python_or_cli_text('sample_mask', '--outliers')}.",
        )


def check_first_volumes(series: Array, axis: TimeAxis) -> None:
    """Warn if a run starts brighter than it goes on, in all the (columns, volumes) at once."""
    for number, rows in enumerate(axis.runs, start=1):
        if count := _count_bright_volumes(series[:, axis.rows[rows]]):
            which = "The first volume" if count == 1 else f"The first {count} volumes"
            notify(
                "bright-first-volumes",
                f"{which}{f' of run {number}' * (len(axis.runs) > 1)} "
                f"{'is' if count == 1 else 'are'} much brighter than the rest, as when the "
                "scanner is not yet steady. That makes unrelated regions look connected. Censor "
                f"the start of the run with {python_or_cli_text('sample_mask', '--outliers')}.",
            )
            return


def _count_bright_volumes(run: Array) -> int:
    if run.shape[1] < 3 * _UNSTEADY_VOLUMES:
        return 0
    steady = run[:, _UNSTEADY_VOLUMES:]
    usable = (np.ptp(steady, axis=1) > 0) & np.isfinite(run).all(axis=1)
    if usable.sum() < 2:
        return 0
    run = run[usable] / np.ptp(steady[usable], axis=1, keepdims=True)  # so squares cannot overflow
    mean = (run / run[:, _UNSTEADY_VOLUMES:].std(axis=1, keepdims=True)).mean(axis=0)
    if mean[0] - mean[_UNSTEADY_VOLUMES : 2 * _UNSTEADY_VOLUMES].mean() < _MIN_EXCESS:
        return 0
    times = np.arange(mean.size)
    drift = np.polynomial.Polynomial.fit(times[_UNSTEADY_VOLUMES:], mean[_UNSTEADY_VOLUMES:], 2)
    excess = mean - drift(times)
    spread = excess[_UNSTEADY_VOLUMES:].std()
    if excess[0] < _BRIGHT * spread:
        return 0
    return int(np.cumprod(excess[:_UNSTEADY_VOLUMES] > 2 * spread).sum())


def check_baseline_jumps(series: Array, axis: TimeAxis) -> None:
    """Warn if most of the (columns, volumes) step to another level at one volume."""
    runs = (axis.rows[rows] for rows in axis.runs)
    jumps = [volume for run in runs for volume in run[_jumps(series[:, run], axis.history[run])]]
    if jumps:
        notify(
            "baseline-jump",
            f"Most series jump to another level at volume {name_some(jumps, 5)} "
            "(counting from 0), which makes unrelated regions look connected. If runs were joined "
            f"there, give their lengths as {option('run_lengths')}.",
        )


def _jumps(run: Array, history: Array) -> Array:
    n = _LEVEL_VOLUMES
    run = run[np.isfinite(run).all(axis=1) & (np.ptp(run, axis=1) > 0)]
    # The rows that have n kept volumes on either side of their start.
    starts = np.flatnonzero(history >= 2 * n - 1) - n + 1
    if len(run) < 3 or starts.size < 3 * n:
        return starts[:0]
    sums = np.cumsum(np.c_[np.zeros(len(run)), run - run[:, :1]], axis=1)
    shifts = np.abs(sums[:, starts + n] - 2 * sums[:, starts] + sums[:, starts - n])
    steps = np.abs(run[:, starts] - run[:, starts - 1])
    shift, step = (
        np.median(x / np.median(x, axis=1, keepdims=True).clip(1e-300), axis=0)
        for x in (shifts, steps)
    )
    least = _MIN_SHIFT + (2 if len(run) < 16 else 0)  # a few can jump together by chance
    jumps = []
    is_peak = shift == ndimage.maximum_filter1d(shift, 2 * n + 1)
    for start in starts[is_peak & (shift > least) & (step > _MIN_STEP)]:
        # A spike moves the mean of the next volumes too, but not their median.
        before, after = run[:, start - n : start], run[:, start : start + n]
        lasting = np.abs(np.median(after, axis=1) - np.median(before, axis=1))
        if np.median(lasting - np.abs(after.mean(axis=1) - before.mean(axis=1)) / 2) > 0:
            jumps.append(start)
    return np.array(jumps, dtype=int)


def breaks(series: Array, axis: TimeAxis) -> Array:
    """Find the volumes at which smooth series jump together, as they do at an unmarked join."""
    steps = np.diff(series, 3, axis=1) * (axis.history[3:] >= 3)
    n_steps = int((axis.history >= 3).sum())
    if not n_steps or not len(series):
        return np.zeros(0, dtype=int)
    volumes, share = outlying_volumes(steps, n_steps)
    return volumes + 2 if share > 0.3 else volumes[:0]
