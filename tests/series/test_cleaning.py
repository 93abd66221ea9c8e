"""The record of cleaning, from a series to its results, and from those to a group."""

import json
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import MI, RAW, ar, bold, fft_filtered, residual
from hypothesis import given
from hypothesis import strategies as st
from layouts import butterworth
from numpy.testing import assert_allclose
from scipy import signal

import fcstats
from fcstats import FcstatsWarning, TimeSeries, connectivity, preprocess
from fcstats.series.cleaning import Cleaning, Step

cut_offs = st.none() | st.floats(0.001, 0.2)
steps = st.builds(Step, low_pass=cut_offs, confounds=st.integers(0, 99), band_kept=cut_offs)
records = st.builds(
    Cleaning,
    high_pass=cut_offs,
    n_confounds=st.integers(0, 99),
    uncounted_confounds=st.sampled_from([None, True]),
    cleaning_order=st.sampled_from([None, "filter-first"]),
    global_signal=st.booleans(),
    mean_fd=cut_offs,
    preprocessing=st.lists(steps, max_size=2).map(tuple),
)


@given(records)
def test_a_record_comes_back_from_a_sidecar(record):
    assert Cleaning.from_settings(json.loads(json.dumps(record.settings()))) == record


def test_an_absent_key_is_the_default():
    assert Cleaning.from_settings({"t_r": 2, "mean_fd": None}) == Cleaning()


def test_an_unstated_count_stays_unstated(tmp_path):
    unstated, stated = TimeSeries(bold(50)), TimeSeries(bold(50), n_confounds=0)
    joblib.dump(replace(unstated, t_r=2), tmp_path / "dump")
    assert joblib.load(tmp_path / "dump")._cleaning.complete_count is None
    assert replace(stated, t_r=2)._cleaning.complete_count == 0 == unstated.n_confounds
    assert replace(unstated, n_confounds=9)._cleaning.complete_count == 9


def power_above(series, frequency):
    frequencies, power = signal.periodogram(series.data, 1 / series.t_r, "hann", axis=0)
    return power[frequencies > frequency].sum() / power.sum()


def test_a_narrower_band_is_applied_only_when_it_is_asked_for():
    series = TimeSeries(fft_filtered(bold(600)), t_r=2, high_pass=0.01, low_pass=0.1)
    with pytest.warns(FcstatsWarning, match="already filtered"):
        default, wider = preprocess(series), preprocess(series, low_pass=0.2)
        slow, asked = preprocess(series, low_pass=0.027), preprocess(series, low_pass=0.08)
    assert_allclose(default.data, preprocess(series, **RAW).data)
    assert [x.low_pass for x in (default, wider, slow, asked)] == [0.1, 0.1, 0.027, 0.08]
    assert power_above(slow, 0.05) < 0.001 < 0.1 < power_above(default, 0.05)
    assert preprocess(series, high_pass=0.03, low_pass=None).high_pass == 0.03
    with pytest.raises(ValueError, match="Nothing would be left"):
        preprocess(series, high_pass=0.15, low_pass=None)


@pytest.mark.parametrize("known", [{"high_pass": 0.01, "low_pass": 0.08}, {}])
def test_confounds_follow_a_filter_that_the_series_has_had(known):
    noise, confound = bold(600), ar(600, 1, seed=3, memory=0)
    filtered = butterworth(noise + 5 * confound, t_r=2)
    cleaned = preprocess(TimeSeries(filtered, t_r=2, **known), **RAW, confounds=confound)
    assert power_above(cleaned, 0.15) < 0.001
    assert residual(filtered, confound).var() > 2 * cleaned.data.var()


def test_pooled_runs_keep_every_runs_motion_and_confounds():
    runs = [
        TimeSeries(ar(n, 4, seed=n), t_r=2, history={"mean_fd": fd})
        for n, fd in ((100, 0.1), (300, 0.5))
    ]
    assert connectivity(preprocess(runs), MI).settings["mean_fd"] == pytest.approx(0.4)
    apart = [preprocess(run, confounds=ar(len(run.data), 3, seed=1)) for run in runs]
    settings = connectivity(apart, MI).settings
    assert settings["n_confounds"] == settings["preprocessing"][0]["confounds"] == 6
    assert connectivity([runs[0], replace(runs[1], history={})], MI).settings["mean_fd"] is None


def study(cleanings, **last):
    scans = [1000 + ar(300, 12, seed, shared=1) for seed in range(8)]
    series = [clean(x) for clean, x in zip(cleanings, scans, strict=True)]
    return [connectivity(x, "correlation", **(last if x is series[-1] else {})) for x in series]


def compared(results):
    table = pd.DataFrame({"participant_id": range(8), "score": [3, 1, 4, 1, 5, 9, 2, 6]})
    return fcstats.compare(results, table, "score", "score", range(8), n_permutations=0)


def usual(x):
    return preprocess(x, 2, confounds=ar(300, 3, seed=99))


@pytest.mark.filterwarnings("ignore:.*not in the model")
@pytest.mark.parametrize("combine", [fcstats.group_connectivity, compared])
@pytest.mark.parametrize(
    ("odd", "options", "message"),
    [
        (
            lambda x: preprocess(x, 2),
            {},
            "confounds regressed in 7 scans, and no confounds in (result 8|sub-7)",
        ),
        (
            lambda x: usual(preprocess(x, 2, 0.02, None)),
            {},
            "band-passed 0.02-0.08 Hz in (result 8|sub-7)",
        ),
        (lambda x: TimeSeries(x, n_confounds=3), {}, "no known filter in (result 8|sub-7)"),
        (usual, {"adjust_dof": False}, "not allowed for in (result 8|sub-7)"),
    ],
)
@pytest.mark.filterwarnings("ignore:The series is already filtered")
def test_groups_name_the_result_that_is_unlike_the_others(combine, odd, options, message):
    results = study([usual] * 7 + [odd], **options)
    with pytest.warns(FcstatsWarning, match=message):
        combine(results)


@pytest.mark.filterwarnings("ignore:.*not in the model")
@pytest.mark.parametrize(
    "confounds", [lambda x: x.mean(axis=1), lambda x: pd.DataFrame({"global_signal": x[:, 0] ** 2})]
)
def test_a_comparison_cautions_about_the_global_signal(confounds):
    results = study([lambda x: preprocess(x, 2, confounds=confounds(x)[:])] * 8)
    assert fcstats.group_connectivity(results).settings["n_subjects"] == 8
    with pytest.warns(FcstatsWarning, match="global signal was regressed out"):
        compared(results)


@pytest.mark.parametrize("size", [3, 5])
def test_bright_first_volumes_warn_until_they_are_censored(size):
    x = 1000 + ar(200, 20, memory=0.4) + size * np.exp(-np.arange(200) / 1.5)[:, None]
    for use in (lambda: preprocess(x, 2), lambda: connectivity(x, MI)):
        with pytest.warns(FcstatsWarning, match=r"The first \d volumes are much brighter"):
            use()
    with pytest.warns(FcstatsWarning, match="of run 2 are much brighter"):
        preprocess([1000 + ar(200, 20, seed=1), x], 2)
    assert preprocess(x, 2, sample_mask=np.arange(4, 200)).sample_mask.sum() == 196


def test_a_drift_is_no_bright_start():
    x = 1000 + ar(300, 20) - np.linspace(0, 30, 300)[:, None]
    assert np.isfinite(preprocess(x, 2).data).all()
