"""False-positive rates on the user's own data: regions of different subjects are unrelated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from fcstats._kinds import get_kind
from fcstats._messages import (
    check_choice,
    check_count,
    check_share,
    code_of,
    collect_notices,
    relay,
)
from fcstats._types import Array
from fcstats.engine.connectivity import compute
from fcstats.engine.model import Model
from fcstats.engine.threads import Progress
from fcstats.results.neighbors import Neighbors
from fcstats.series.timeseries import (
    SeriesLike,
    TimeSeries,
    as_timeseries,
    check_finite,
    time_axis_of,
    with_cleaning,
)
from fcstats.stats.chain import standardize, unit
from fcstats.stats.pvalues import MODIFIED_TESTS

LEVELS = (0.5, 0.2, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-5)
MAX_PAIRS = 21
_N_POWERS = 20


def calibrate(
    subjects: Sequence[SeriesLike],
    kind: str = "mutual information",
    *,
    order: int | str = "auto",
    source_order: int | str | None = None,
    neighbors: int | str | None = None,
    test: str = "modified",
    adjust_dof: bool = True,
    window: str | None = None,
    truncation: int | None = None,
    levels: Sequence[float] = LEVELS,
    n_regions: int | None = None,
    max_pairs: int = MAX_PAIRS,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Measure each test's false-positive rate by pairing regions across subjects.

    This checks the allowance for autocorrelation, and for what the subjects have in common, such
    as a filter's ringing ends. It cannot see what only the regions of one scan share: the
    confounds that were regressed out of it, its bursts of noise, and the bias that shared noise
    gives Granger causality. So a good rate here does not answer a warning about those. It needs
    rest: subjects who follow one task or film are not independent.

    Parameters
    ----------
    subjects : sequence of two or more series
        One per subject, preprocessed as for `connectivity`. Each pair is cut to the shorter.
    kind, order, source_order, adjust_dof, window, truncation, n_jobs
        As in `connectivity`.
    neighbors : "auto" or int, optional
        As in `connectivity`. They are chosen on each pair of subjects, side by side.
    test : {"modified", "fast"}
        The test that is measured beside the two usual ones.
    levels : sequence of float
        The nominal rates.
    n_regions : int, optional
        Regions drawn from each subject of a pair. By default half of them, so that a pair costs
        one `connectivity` call and conditional kinds condition on as many regions as usual.
    max_pairs : int
        The most pairs of subjects to use.
    rng : int or numpy.random.Generator
        Draws the regions and pairs.
    progress : callable, optional
        Called with (pairs done, pairs in all).

    Returns
    -------
    pandas.DataFrame
        A row per test and level: kind, test, nominal, observed, low, high, n_tests. The 95%
        interval allows for each series, and each subject, being used many times.

    See Also
    --------
    connectivity, plotting.plot_calibration

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> raw = [fcstats.simulate.bold_network(rng=seed).series for seed in range(4)]
    >>> table = fcstats.calibrate([fcstats.preprocess(s) for s in raw], levels=[0.05])
    >>> table.set_index("test").observed.lt(0.08).to_dict()
    {'modified': True, 'f': False, 'chi2': False}
    """
    if isinstance(neighbors, Neighbors):
        raise ValueError(
            "Calibration mixes two subjects' regions, which a cohort's neighbours do not know. "
            "Give neighbors='auto', or a number."
        )
    if get_kind(kind).arguments:
        raise ValueError(
            f"Calibration does not cover {kind}. To check it on your data, test a made-up "
            "contrast on resting runs."
        )
    model = Model(
        get_kind(kind),
        order=order,
        source_order=source_order,
        neighbors=neighbors,
        adjust_dof=adjust_dof,
        window=window,
        truncation=truncation,
    )
    check_choice("test", test, MODIFIED_TESTS)
    model.check_test(test)
    tests = (test, "f", "chi2")
    nominal = np.array([check_share("Each of levels", level) for level in levels])
    if isinstance(subjects, TimeSeries) or getattr(subjects, "ndim", 3) < 3 or len(subjects) < 2:
        raise ValueError("Calibration needs a list of series from two or more different subjects.")
    generator = np.random.default_rng(rng)
    pairs = _choose_pairs(len(subjects), check_count("max_pairs", max_pairs), generator)
    series = {i: as_timeseries(subjects[i]) for i in np.unique(pairs).tolist()}
    if n_regions is not None:
        check_count("n_regions", n_regions)

    hits, counts, overlaps = [], [], []
    notices: dict[str, str] = {}
    for done, (a, b) in enumerate(pairs, start=1):
        if np.array_equal(series[a].data, series[b].data, equal_nan=True):
            raise ValueError(f"Subjects {a + 1} and {b + 1} hold the same data. Give each once.")
        joint, split = _side_by_side(series[a], series[b], n_regions, generator)
        across = np.zeros((len(joint.labels),) * 2, dtype=bool)
        across[:split, split:], across[split:, :split] = True, model.kind.each_way
        with collect_notices() as collected:
            results = compute(joint, model, tests, n_jobs, edges=across)
        notices |= {code_of(x): x for x in collected if not code_of(x).startswith("untested")}
        p = np.array([result.pvalue[across] for result in results])
        hits.append((p[..., None] <= nominal).sum(axis=1))
        counts.append(np.isfinite(p).sum(axis=1))
        overlaps.append(_overlap(joint, split) * (1 + model.kind.each_way))
        if progress:
            progress(done, len(pairs))
    relay(notices.values())
    rows = []
    for t, name in enumerate(tests):
        n = np.array(counts)[:, t]
        if not n.any():
            raise ValueError(f"No edge between subjects could be tested for {kind}.")
        for level, found in zip(nominal, np.array(hits)[:, t].T, strict=True):
            interval = _interval(found, n, level, pairs, np.array(overlaps))
            rows.append((model.kind.name, name, level, found.sum() / n.sum(), *interval, n.sum()))
    return pd.DataFrame(
        rows, columns=["kind", "test", "nominal", "observed", "low", "high", "n_tests"]
    )


def _choose_pairs(n_subjects: int, most: int, generator: np.random.Generator) -> Array:
    """Take neighbours round a shuffled ring, so that every subject is used about equally."""
    ring = generator.permutation(n_subjects)[: 2 * most]
    if len(ring) == 2 * most:
        return ring.reshape(most, 2)
    places = sorted(combinations(range(len(ring)), 2), key=lambda p: (p[1] - p[0], p[0] % 2))
    return ring[np.array(places[:most])]


def _side_by_side(
    a: TimeSeries, b: TimeSeries, n_regions: int | None, generator: np.random.Generator
) -> tuple[TimeSeries, int]:
    """Join some regions of two subjects, run by run. Also say how many are the first's."""
    lengths = list(map(min, a.run_lengths, b.run_lengths))
    tables, kept = [], np.ones(sum(lengths), dtype=bool)
    for series in (a, b):
        check_finite(series)
        starts = np.cumsum((0, *series.run_lengths))
        volumes = np.concatenate(
            [start + np.arange(n) for start, n in zip(starts, lengths, strict=False)]
        )
        usable = np.flatnonzero(np.ptp(series.data[series.sample_mask], axis=0) > 0)
        if not usable.size:
            raise ValueError("A subject has only constant or missing regions. Leave it out.")
        chosen = generator.permutation(usable)[: n_regions or math.ceil(usable.size / 2)]
        tables.append(series.data[np.ix_(volumes, chosen)])
        kept &= series.sample_mask[volumes]
    # Two subjects have different confounds, so the pair has lost no shared dimensions to them.
    joint = TimeSeries(np.hstack(tables), sample_mask=kept, run_lengths=lengths, n_confounds=0)
    # They have lost the same ones to a task, if they did the same.
    least = min((a._cleaning, b._cleaning), key=lambda cleaning: cleaning.task_dof)
    shared = replace(
        joint._cleaning, task_dof=least.task_dof, task_lead_factor=least.task_lead_factor
    )
    return with_cleaning(joint, shared), tables[0].shape[1]


def _overlap(joint: TimeSeries, split: int) -> Array:
    """Give, for m = 1, 2, ..., the sum over all edges of (correlation with a typical edge)^2m.

    The statistics of edges (i, j) and (k, l) correlate by r_ik r_jl, so the sum factorises.
    """
    columns = unit(standardize(joint.data.T, time_axis_of(joint))[0])
    sums = np.ones(_N_POWERS)
    for part in (columns[:split], columns[split:]):
        squares = (part @ part.T) ** 2
        sums *= [(squares**m).sum() / len(part) for m in range(1, _N_POWERS + 1)]
    return sums


def _hermite_weights(rate: float) -> Array:
    """Expand the correlation of two tests' verdicts in even powers of their statistics' one."""
    z, m = -special.ndtri(rate / 2), np.arange(1, _N_POWERS + 1)
    weights = 2 / np.pi * np.exp(-z * z) * special.eval_hermitenorm(2 * m - 1, z) ** 2
    weights /= special.factorial(2 * m) * rate * (1 - rate)
    weights[-1] += 1 - weights.sum()
    return weights


def _interval(hits: Array, n: Array, level: float, pairs: Array, overlaps: Array) -> Array:
    """Return a Clopper-Pearson interval on the number of independent tests that these are worth.

    The variance is the larger of what correlated regions imply and what a jackknife over
    subjects finds.
    """
    total, rate = n.sum(), hits.sum() / n.sum()
    typical = float(np.clip(max(rate, level), 1e-12, 1 - 1e-6))
    effective = total**2 / (n @ (overlaps @ _hermite_weights(typical)))
    subjects = np.unique(pairs)
    others = (pairs[None] != subjects[:, None, None]).all(axis=2)
    if 0 < rate < 1 and (others @ n).all():
        # Leaving a subject out drops each pair twice, hence half the usual jackknife sum.
        rates = (others @ hits) / (others @ n)
        variance = (len(subjects) - 1) * rates.var() / 2
        effective = min(effective, rate * (1 - rate) / max(variance, 1e-300))
    k = rate * effective
    low = special.betaincinv(k, effective - k + 1, 0.025) if rate > 0 else 0.0
    high = special.betaincinv(k + 1, effective - k, 0.975) if rate < 1 else 1.0
    return np.array([low, high])
