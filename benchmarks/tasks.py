"""Task runs: the evoked response, conditions and modulation.

    python benchmarks/tasks.py pain --pain FOLDER
    python benchmarks/tasks.py basis kinds speed [--hcp FOLDER]
    python benchmarks/tasks.py paired modulation power [--hcp FOLDER] --abide FOLDER

The tasks are made up, and laid over real resting runs. `pain` uses real task runs.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest import mock

import hcp
import numpy as np
import pandas as pd
import strangers
from joblib import Parallel, delayed
from measuring import run_measured
from numpy.random import Generator
from scipy import stats
from sizes import few, size

import fcstats
from fcstats._messages import code_of, collect_notices
from fcstats._types import Array
from fcstats.series import evoked
from fcstats.series.events import Events

PAIN_STARTS = {3: 836, 7: 2472}  # seconds into the session
Pool = tuple[list[Array], float]  # resting runs, and their TR


def design(name: str, seconds: float, rng: Generator) -> pd.DataFrame:
    """Make up a task with the conditions a and b."""
    if name == "events":
        onsets, duration = np.cumsum(rng.uniform(4, 12, int(seconds / 4))), 1.0
    elif name == "rare blocks":
        onsets, duration = np.arange(rng.uniform(0, 30), seconds, rng.uniform(55, 70)), 15.0
    else:
        duration = 27.5 if name == "single blocks" else float(rng.choice([16, 20, 30]))
        onsets = np.arange(rng.uniform(0, 15), seconds, duration + rng.choice([8, 12, 16]))
    onsets = onsets[onsets < seconds - 15]
    names = np.resize(["a", "b"], onsets.size)
    if name == "single blocks":  # as in HCP's working-memory task
        names = np.resize(list("abcdefgh"), onsets.size)
    if name == "events":
        names = rng.permutation(names)
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": names})


def responses(events: pd.DataFrame, n_volumes: int, t_r: float, regions: Array, seed: int) -> Array:
    """Give each region a response whose shape is partly its own, and partly the person's.

    They differ in delay, width and undershoot, and in how much activity bursts at an event's
    onset and fades during it. None is a sum of the regressors that remove them.
    """
    step, columns = 0.1, []
    times = np.arange(0, n_volumes * t_r, step)
    for number, region in enumerate(regions):
        usual, own = np.random.default_rng(region), np.random.default_rng([seed, number])
        peak = usual.uniform(4, 7) + own.uniform(-1, 1)
        width, undershoot = own.uniform(0.6, 1.3), usual.uniform(0, 0.5)
        kernel = stats.gamma.pdf(times[:320], 1 + peak / width, scale=width)
        kernel -= undershoot * stats.gamma.pdf(times[:320], own.uniform(11, 17))
        burst, activity = usual.uniform(0, 2), np.zeros(times.size)
        heights = dict(zip("abcdefgh", usual.normal(1, 0.5, 8), strict=True))
        for onset, duration, name in events.itertuples(index=False):
            since = times[(times >= onset) & (times < onset + duration)] - onset
            start = np.searchsorted(times, onset)
            activity[start : start + since.size] += heights[name] * (1 + burst * np.exp(-since / 3))
        response = np.convolve(activity, kernel)[: times.size]
        columns.append(np.interp(np.arange(n_volumes) * t_r, times, response))
    return stats.zscore(np.transpose(columns))


def rates(pvalues: list[Array]) -> str:
    p = np.concatenate([np.ravel(some) for some in pvalues])
    p = p[~np.isnan(p)]
    return f"{100 * np.mean(p <= 0.05):.1f} ({np.mean(p <= 1e-3) / 1e-3:.1f}×)" if p.size else ""


def in_parallel(function: Callable[..., dict], cases: Iterator[tuple]) -> pd.DataFrame:
    def quietly(case: tuple) -> dict:
        warnings.simplefilter("ignore", fcstats.FcstatsWarning)
        return function(*case)

    return pd.DataFrame(Parallel(-1)(delayed(quietly)(case) for case in few(cases)))


def _canonical(events: Events, times: Array) -> Array:
    each = map(events.of, events.conditions)
    return np.transpose(
        [evoked.convolved(e, times, 6) - evoked.convolved(e, times, 16) / 6 for e in each]
    )


def _gammas(events: Events, times: Array) -> Array:
    each = product(map(events.of, events.conditions), evoked.GAMMA_SHAPES)
    return np.transpose([evoked.convolved(own, times, shape) for own, shape in each])


def _splines(events: Events, times: Array) -> Array:
    each = map(events.of, events.conditions)
    return np.transpose([column for own in each for column in evoked._free_shape(own, times)])


BASES = {
    "left in": None,
    "canonical": _canonical,
    "gammas": _gammas,
    "splines": _splines,
    "fcstats": evoked.evoked_regressors,
}


def cleaned(data: Array, t_r: float, events: pd.DataFrame, basis: str) -> fcstats.TimeSeries:
    series = fcstats.TimeSeries(data, t_r=t_r, n_confounds=0)
    if BASES[basis] is None:
        return fcstats.preprocess(series, low_pass=None)
    with mock.patch("fcstats.series.response.evoked_regressors", BASES[basis]):
        return fcstats.preprocess(series, events=events)


def basis_case(people: list[Array], name: str, basis: str) -> dict:
    """Forty people do one task. Their regions are strangers', with 30% of their variance evoked."""
    rng = np.random.default_rng(0)
    events, results = design(name, 400 * hcp.T_R, rng), []
    for seed in range(size(40, 2)):
        scan = strangers.side_by_side(people, 42, 400, rng)
        noise = stats.zscore(fcstats.preprocess(scan.data, scan.t_r, low_pass=None).data)
        data = noise + 0.65 * responses(events, 400, scan.t_r, np.arange(42), seed)
        series = cleaned(data, scan.t_r, events, basis)
        results.append(fcstats.connectivity(series, "correlation", n_jobs=1))
    group, pairs = fcstats.group_connectivity(results), np.triu(scan.unrelated)
    return {
        "design": name,
        "basis": basis,
        "regressors": results[0].settings.get("task_regressors", 0),
        "dof": round(np.median([result.dof[pairs] for result in results])),
        "one scan": rates([result.pvalue[pairs] for result in results]),
        "mean r": round(group.statistic[pairs].mean(), 3),
        "group keeps": int((stats.false_discovery_control(group.pvalue[pairs]) <= 0.05).sum()),
        "of": int(pairs.sum()),
    }


def read_pain(folder: Path, subject: int, run: int) -> tuple[Array, pd.DataFrame]:
    series = pd.read_csv(folder / f"sub-{subject:02}_ts_run_{run:02}.tsv", sep="\t")
    [path] = folder.glob(f"sub-{subject:02}_task-*_run-{run:02}_events.tsv")
    events = pd.read_csv(path, sep="\t")
    events["onset"] -= PAIN_STARTS[run]
    events["trial_type"] = np.where(events.temperature.notna(), "heat", "rating")
    return series.to_numpy()[:, 1:], events  # the first column is the global signal


def pain_case(folder: Path, basis: str) -> dict:
    """Pair the 16 people in ten ways. Each pair's two runs are its two results in a group."""
    runs = {key: read_pain(folder, *key) for key in product(range(1, 17), PAIN_STARTS)}
    series = {key: cleaned(data, 2, events, basis) for key, (data, events) in runs.items()}
    n, one, group, kept = 122, [], [], []
    for seed in range(size(10, 1)):
        results = []
        for run in PAIN_STARTS:
            for a, b in np.random.default_rng([seed, run]).permutation(16).reshape(8, 2) + 1:
                data = np.hstack([series[a, run].data, series[b, run].data])
                joint = replace(series[a, run], data=data, labels=range(2 * n))
                results.append(fcstats.connectivity(joint, "correlation", n_jobs=1))
                # The regions of one scan are cleaned together, and lose the same regressors.
                together = np.hstack([runs[a, run][0], runs[b, run][0]])
                joint = cleaned(together, 2, runs[a, run][1], basis)
                one.append(fcstats.connectivity(joint, "correlation", n_jobs=1).pvalue[:n, n:])
        group.append(fcstats.group_connectivity(results).pvalue[:n, n:].ravel())
        kept.append(int((stats.false_discovery_control(group[-1]) <= 0.05).sum()))
    return {"basis": basis, "one scan": rates(one), "group": rates(group), "group keeps": kept}


KINDS = {
    "correlation": ("correlation", {}),
    "lag": ("lag", {}),
    "GC": ("gc", {}),
    "partial, given all": ("partial correlation", {}),
    "partial, neighbours": ("partial correlation", {"neighbors": "auto"}),
}


def kinds_case(
    people: list[Array], name: str, n_volumes: int, low_pass: float | None, test: str = "modified"
) -> dict:
    """Strangers' regions with evoked responses: whole runs, and one condition of two runs."""
    rng, found = np.random.default_rng(1), {}
    for seed in range(size(30, 1)):
        scans = [strangers.side_by_side(people, 35, n_volumes, rng) for _ in range(2)]
        t_r, runs = scans[0].t_r, []
        events = [design(name, n_volumes * t_r, rng) for _ in scans]
        for scan, own in zip(scans, events, strict=True):
            evoked_part = 0.5 * responses(own, n_volumes, t_r, np.arange(35), seed)
            runs.append(fcstats.TimeSeries(scan.data + evoked_part, t_r=t_r, n_confounds=0))
        options = {"low_pass": low_pass, "allow_similar_runs": True}
        one = fcstats.preprocess(runs[0], events=events[0], **options)
        both = fcstats.preprocess(runs, events=events, **options)
        wanted = "a+c+e+g" if name == "single blocks" else "a"
        for (title, (kind, more)), condition in product(KINDS.items(), (None, wanted)):
            if low_pass and title in ("GC", "partial, given all"):
                continue  # fcstats declines or warns
            series = both if condition else one
            try:
                result = fcstats.connectivity(
                    series, kind, test=test, condition=condition, n_jobs=1, **more
                )
            except ValueError:
                continue
            key = f"{title}{', condition' if condition else ''}"
            found.setdefault(key, []).append(result.pvalue[scan.unrelated])
    case = {"design": name, "volumes": n_volumes, "low-pass": low_pass}
    return case | {title: rates(some) for title, some in found.items()}


def stretch(pool: Pool, number: int, n_regions: int, rng: Generator) -> Array:
    """Take some regions of one real run, or 400 volumes of a long one."""
    run = pool[0][number % len(pool[0])]
    start = rng.integers(max(len(run) - 400, 0) + 1)
    return run[start : start + 400, rng.choice(run.shape[1], n_regions, replace=False)]


def paired_case(pool: Pool, kind: str, blocks: tuple[int, int]) -> dict:
    """Forty resting people get one made-up task, so its conditions cannot differ."""
    rng, paired, modulated, warned = np.random.default_rng(2), [], [], set()
    for _ in range(size(12, 1)):
        regions, results, changes = rng.choice(min(r.shape[1] for r in pool[0]), 40, False), [], []
        for person in rng.permutation(len(pool[0]))[: size(40, 6)]:
            run = pool[0][person][:, regions]
            onsets = np.linspace(4, len(run) * pool[1], sum(blocks), endpoint=False)
            names = rng.permutation(np.repeat(["a", "b"], blocks))
            events = pd.DataFrame({"onset": onsets, "duration": 26, "trial_type": names})
            series = fcstats.preprocess(run, pool[1], events=events)
            with suppress(ValueError):  # a condition with too few independent samples
                results += [fcstats.connectivity(series, kind, condition=c, n_jobs=1) for c in "ab"]
            changes.append(fcstats.connectivity(series, "modulation", contrast="a - b", n_jobs=1))
        people = np.arange(len(results)) // 2
        with collect_notices() as said:
            found = fcstats.compare(
                results, None, "condition", "condition", people, n_permutations=0
            )
        warned.update(code for code in map(code_of, said) if not code.startswith("scan"))
        paired.append(found.pvalue)
        modulated.append(fcstats.group_connectivity(changes).pvalue)
    case = {"kind": kind, "blocks": blocks, "warned of": ", ".join(sorted(warned))}
    return case | {"paired": rates(paired), "group's modulation": rates(modulated)}


def generalised_ppi(series: fcstats.TimeSeries, events: pd.DataFrame) -> Array:
    """Regress each region on a seed, the conditions, and their products; test a against b."""
    times, table = np.arange(len(series.data)) * series.t_r, Events.from_table(events)
    task = np.transpose([evoked.convolved(table.of(name), times, 6) for name in "ab"])
    task, data = task[series.sample_mask], series.data[series.sample_mask]
    t = np.full((data.shape[1],) * 2, np.nan)
    for number, seed in enumerate(data.T):
        model = np.column_stack([task * seed[:, None], task, seed, np.ones(len(seed))])
        inverse = np.linalg.pinv(model)
        error = (data - model @ (inverse @ data)).std(axis=0, ddof=model.shape[1])
        weights, later = inverse[0] - inverse[1], slice(number + 1, None)
        t[number, later] = (weights @ data)[later] / error[later] / np.linalg.norm(weights)
    return 2 * stats.t.sf(np.abs(t), len(data) - model.shape[1])


def censoring(n_volumes: int, how: str, rng: Generator) -> Array:
    """Drop a fifth of the volumes."""
    if how == "scattered":
        return rng.random(n_volumes) > 0.2
    pieces = rng.random(n_volumes // 6 + 1) > (0.2 if how == "in blocks" else -1)
    return np.repeat(pieces, 6)[:n_volumes]


def modulation_case(data: str, pool: Pool, low_pass: float | None, name: str, how: str) -> dict:
    rng, ours, usual = np.random.default_rng(3), [], []
    for number in range(size(240, 2)):
        run = stretch(pool, number, 20, rng)
        events = design(name, len(run) * pool[1], rng)
        if how == "noisier in a":  # both regions, so that their correlation stays
            run = fcstats.preprocess(run, pool[1], low_pass=None).data
            own = Events.from_table(events).of("a")
            run = run * (1 + 0.3 * evoked.convolved(own, np.arange(len(run)) * pool[1], 6))[:, None]
        options = {"low_pass": low_pass, "sample_mask": censoring(len(run), how, rng)}
        series = fcstats.preprocess(run, pool[1], events=events, **options)
        contrast = "a" if how == "noisier in a" else "a - b"
        try:
            found = fcstats.connectivity(series, "modulation", contrast=contrast, n_jobs=1)
        except ValueError:  # too few volumes are left of a condition
            continue
        ours.append(found.pvalue)
        usual.append(generalised_ppi(fcstats.preprocess(run, pool[1], **options), events))
    case = {"data": data, "low-pass": low_pass, "design": name, "censored": how, "runs": len(ours)}
    return case | {"PPI": rates(usual), "modulation": rates(ours)}


def power_case(data: str, pool: Pool, name: str) -> dict:
    """Mix one stranger's regions into another's during a, which raises r by up to 0.5."""
    rng, found = np.random.default_rng(4), {}
    for number, gain in product(range(size(150, 1)), (0, 0.6)):
        runs = [stretch(pool, number + k, 10, rng) for k in (0, 1)]
        n = min(map(len, runs))
        x, y = (stats.zscore(fcstats.preprocess(r[:n], pool[1], low_pass=None).data) for r in runs)
        events = design(name, n * pool[1], rng)
        own = evoked.convolved(Events.from_table(events).of("a"), np.arange(n) * pool[1], 6)
        both = np.hstack([x, y + gain * (own / own.max())[:, None] * x])
        series = fcstats.preprocess(both, pool[1], events=events)
        ours = fcstats.connectivity(series, "modulation", contrast="a - b", n_jobs=1).pvalue
        usual = generalised_ppi(fcstats.preprocess(both, pool[1], low_pass=None), events)
        for test, p in (("ours", ours), ("ppi", usual)):
            found.setdefault((test, gain), []).extend(np.diagonal(p, 10))
    p = {key: np.array(values) for key, values in found.items()}
    shares = {
        "modulation, null": p["ours", 0] <= 0.05,
        "modulation": p["ours", 0.6] <= 0.05,
        "PPI, null": p["ppi", 0] <= 0.05,
        "PPI": p["ppi", 0.6] <= 0.05,
        "PPI at a true 5%": p["ppi", 0.6] <= np.quantile(p["ppi", 0], 0.05),
    }
    return {"data": data, "design": name} | {k: round(100 * v.mean()) for k, v in shares.items()}


def speed(run: Array) -> None:
    events = design("blocks", len(run) * hcp.T_R, np.random.default_rng(0))
    series = fcstats.preprocess(run, hcp.T_R, events=events)
    for kind, options in (("gc", {"order": 4}), ("modulation", {"contrast": "a - b"})):
        times = []
        for _ in range(4):
            start = time.perf_counter()
            fcstats.connectivity(series, kind, n_jobs=2, **options)
            times.append(time.perf_counter() - start)
        print(f"{kind}, {run.shape[1]} regions × {len(run)} volumes: {min(times):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/run.npy", run)
        events.to_csv(f"{folder}/events.tsv", sep="\t", index=False)
        code = (
            "import sys, numpy, fcstats as f; s = f.preprocess(numpy.load(sys.argv[1]), 0.72, "
            "events=sys.argv[2]); f.connectivity(s, 'modulation', contrast='a - b')"
        )
        command = [sys.executable, "-c", code, f"{folder}/run.npy", f"{folder}/events.tsv"]
        print(f"peak memory: {run_measured(command).gigabytes:.2f} GB")


def read_abide(folder: Path) -> Pool:
    """Take the sites whose TR is 2 s."""
    runs = [np.loadtxt(path) for path in sorted(folder.rglob("[UY]*_rois_*.1D*"))]
    return [run for run in runs if run.std(axis=0).all()], 2.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = ["pain", "basis", "kinds", "paired", "modulation", "power", "speed"]
    parser.add_argument("parts", nargs="+", choices=parts)
    hcp.add_option(parser)
    parser.add_argument("--abide", type=Path, help="folder of ABIDE's rois_cc200 files")
    parser.add_argument("--pain", type=Path, help="folder of the heat-pain runs of ds000140")
    options = parser.parse_args()
    people = [run.data for run in hcp.load(options.hcp)]
    pools = {"HCP": (people, hcp.T_R)}
    if options.abide:
        pools["ABIDE"] = read_abide(options.abide)
    designs = ("blocks", "events", "rare blocks")
    bands = [(name, None) for name in pools] + [("HCP", 0.08)]
    ways = ("no", "in blocks", "scattered", "noisier in a")
    tables = {
        "pain": (pain_case, product([options.pain], BASES)),
        "basis": (basis_case, product([people], ("blocks", "events", "single blocks"), BASES)),
        "kinds": (
            kinds_case,
            product([people], ("blocks", "events", "single blocks"), (200, 400), (None, 0.1)),
        ),
        "paired": (
            paired_case,
            product([pools.get("ABIDE")], ("correlation", "mi"), [(6, 6), (8, 4)]),
        ),
        "modulation": (
            modulation_case,
            ((x, pools[x], band, *rest) for x, band in bands for rest in product(designs, ways)),
        ),
        "power": (power_case, ((x, pools[x], name) for x in pools for name in designs[:2])),
    }
    for part in options.parts:
        if part == "speed":
            speed(people[0])
        else:
            print(part, in_parallel(*tables[part]).to_string(index=False), sep="\n", flush=True)


if __name__ == "__main__":
    main()
