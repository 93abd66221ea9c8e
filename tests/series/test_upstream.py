"""The response is removed from series that another tool has cleaned, or that is not claimed."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar, evoked, fft_filtered, rate, task_events
from layouts import put, results, write_json, write_tsv
from nilearn.signal import clean
from scipy import linalg, signal

import fcstats
from fcstats import FcstatsWarning
from fcstats.stats.projection import Covariance, _lead_variances

EVENTS, CONFOUNDS = task_events(), ar(300, 24, seed=3, memory=0.9)
BAND = {"high_pass": 0.01, "low_pass": 0.08, "butterworth__copy": True}
NAME = "sub-01/func/sub-01_task-nback"


def raw(n_regions=24, size=2):
    return ar(300, n_regions, memory=0.4) + size * evoked(EVENTS, 300, n_regions)


def regressed(data, confounds):
    return data - confounds @ np.linalg.lstsq(confounds, data, rcond=None)[0]


def by_nilearn(data, **options):
    return clean(data, confounds=CONFOUNDS, t_r=2, standardize="zscore_sample", **options)


def by_xcpd(data, confounds=CONFOUNDS):
    sos = signal.butter(2, [0.01, 0.08], "band", fs=0.5, output="sos")
    both = (signal.detrend(x, axis=0) for x in (data, confounds))
    return regressed(*(signal.sosfiltfilt(sos, x, 0, "constant", len(data) - 1) for x in both))


def by_own_script(data):
    sos = signal.butter(4, [0.008, 0.1], "band", fs=0.5, output="sos")
    filtered, confounds = (signal.sosfiltfilt(sos, x, 0) for x in (data, CONFOUNDS))
    return regressed(filtered, np.c_[confounds, np.ones(300)])


TOOLS = {
    "nilearn": by_nilearn,
    "nilearn, not detrended": lambda x: by_nilearn(x, detrend=False),
    "nilearn, band-passed": lambda x: by_nilearn(x, **BAND),
    "nilearn, high-passed": lambda x: by_nilearn(x, high_pass=0.01),
    "nilearn, cosines": lambda x: by_nilearn(x, high_pass=0.01, filter="cosine"),
    "XCP-D": by_xcpd,
    "FFT": lambda x: regressed(fft_filtered(x, 0), fft_filtered(CONFOUNDS, 0)),
    "own script": by_own_script,
}


def mean_r(series):
    r = np.corrcoef(series.data[series.sample_mask].T)
    return r[np.triu_indices_from(r, 1)].mean()


@pytest.mark.parametrize("tool", TOOLS)
def test_with_its_confounds_the_response_goes_and_they_count_once(tool):
    series = fcstats.TimeSeries(TOOLS[tool](raw()), t_r=2, n_confounds=24)
    with pytest.warns(FcstatsWarning, match="24 confounds were regressed earlier"):
        without = fcstats.preprocess(series, events=EVENTS)
    assert without.history["response_may_remain"] and mean_r(without) > 0.03
    calm = fcstats.preprocess(TOOLS[tool](raw(size=0)), 2, confounds=CONFOUNDS, events=EVENTS)
    for start in (series, series.data):  # whether or not the count was given
        done = fcstats.preprocess(start, 2, confounds=CONFOUNDS, events=EVENTS)
        assert mean_r(done) == pytest.approx(mean_r(calm), abs=0.004) and done.n_confounds == 24
        assert "response_may_remain" not in done.history


def test_a_further_confound_is_regressed_and_counted():
    further = ar(300, 1, seed=9)
    done = fcstats.preprocess(
        by_nilearn(raw()), 2, confounds=np.c_[CONFOUNDS, further], events=EVENTS
    )
    assert done.n_confounds == 25 and done.history["preprocessing"][0]["confounds"] == 1


def test_a_part_of_the_confounds_is_not_enough():
    series = fcstats.TimeSeries(by_nilearn(raw()), t_r=2, n_confounds=24)
    with pytest.warns(FcstatsWarning, match="only 10 of them are at hand"):
        assert (
            fcstats.preprocess(series, confounds=CONFOUNDS[:, :10], events=EVENTS).n_confounds == 24
        )


def test_an_earlier_call_of_preprocess_is_another_tool_too():
    first = fcstats.preprocess(100 + raw(), 2, confounds=CONFOUNDS)
    done = fcstats.preprocess(first, None, None, None, confounds=CONFOUNDS, events=EVENTS)
    at_once = fcstats.preprocess(100 + raw(), 2, 0.01, 0.08, confounds=CONFOUNDS, events=EVENTS)
    assert mean_r(done) == pytest.approx(mean_r(at_once), abs=0.004) and done.n_confounds == 24


def test_a_series_that_only_looks_cleaned_is_warned_of_unless_it_had_no_confounds():
    series = fcstats.preprocess(by_nilearn(raw()), 2, events=EVENTS)
    with pytest.warns(FcstatsWarning, match="cannot be removed in full"):
        fcstats.connectivity(series, "lag")
    centred = fcstats.TimeSeries(raw() - raw().mean(axis=0), t_r=2, n_confounds=0)
    assert "response_may_remain" not in fcstats.preprocess(centred, events=EVENTS).history


def test_regions_that_fill_their_span_need_no_table():
    done = fcstats.preprocess(by_nilearn(raw(400)), 2, events=EVENTS)
    assert abs(mean_r(done)) < 0.01 and "response_may_remain" not in done.history


def test_confounds_that_were_regressed_before_the_filter():
    data = clean(by_nilearn(raw()), t_r=2, standardize="zscore_sample", **BAND)
    stated = {"n_confounds": 24, "high_pass": 0.01, "low_pass": 0.08}
    series = fcstats.TimeSeries(data, t_r=2, cleaning_order="regress-first", **stated)
    done = fcstats.preprocess(series, None, None, None, confounds=CONFOUNDS, events=EVENTS)
    assert abs(mean_r(done)) < 0.015 and done.n_confounds == 24


def test_a_seed_map_loses_the_response_too():
    data = by_nilearn(raw(60), **BAND)
    series = fcstats.TimeSeries(data, t_r=2, low_pass=0.08)
    options = {"confounds": CONFOUNDS, "events": EVENTS, "low_pass": None}
    found = fcstats.seed_map(series, "0", **options)
    matrix = fcstats.connectivity(fcstats.preprocess(series, **options), "correlation")
    assert found.statistic.to_numpy()[1:] == pytest.approx(matrix.statistic[0, 1:], abs=1e-4)


def write_table(path, values, names):
    pd.DataFrame(values, columns=names).to_csv(put(path), sep="\t", index=False)


@pytest.fixture
def xcpd(scratch):
    """Five dummy volumes are cut."""
    names = [f"c{j}_hash-ab" for j in range(24)]
    write_tsv(f"xcp/{NAME}_stat-mean_timeseries.tsv", by_xcpd(raw()[5:], CONFOUNDS[5:]))
    band = {"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}
    write_json(f"xcp/{NAME}_desc-denoised_bold.json", RepetitionTime=2, SoftwareFilters=band)
    write_table(f"xcp/{NAME}_design.tsv", CONFOUNDS[5:], names)
    write_table(f"xcp/{NAME}_desc-linc_qc.tsv", [["x", 5]], ["task", "num_dummy_volumes"])
    EVENTS.to_csv(put(f"raw/{NAME}_events.tsv"), sep="\t", index=False)
    return scratch / f"xcp/{NAME}_stat-mean_timeseries.tsv"


@pytest.mark.parametrize("flags", ["", "--max-volumes 220 --compact", "--condition a"])
def test_xcpd_gives_its_own_confounds_and_dummy_volumes(run, xcpd, flags):
    output = run(f"xcp --kind correlation {flags}")
    assert "24 confounds regressed, cleared of the task's response" in output
    [result] = results().values()
    assert result.settings["dropped_volumes"] == 5 and "upstream" not in result.settings
    write_tsv(xcpd, by_xcpd(raw(size=0)[5:], CONFOUNDS[5:]))
    run(f"xcp --kind correlation {flags}", out="calm")
    [calm] = results("calm").values()
    assert result.statistic.mean() == pytest.approx(calm.statistic.mean(), abs=0.005)


def test_python_finds_them_too_and_says_so_when_they_have_gone(xcpd):
    series, unfiltered = fcstats.load_timeseries(xcpd), {"high_pass": None, "low_pass": None}
    assert abs(mean_r(fcstats.preprocess(series, events=EVENTS, **unfiltered))) < 0.015
    xcpd.with_name("sub-01_task-nback_design.tsv").unlink()
    with pytest.warns(FcstatsWarning, match="cannot be removed in full"):
        fcstats.preprocess(series, events=EVENTS, **unfiltered)


def test_fmriprep_has_giga_connectomes_and_a_result_is_redone_when_it_comes(run):
    names, start = [f"c{j}" for j in range(24)], f"derivatives/giga/{NAME}"
    data = regressed(raw()[6:], np.c_[CONFOUNDS[6:], np.ones(294)])
    write_tsv(f"{start}_seg-a_desc-denoiseSimple_timeseries.tsv", data)
    about = {"SamplingFrequency": 0.5, "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 6}
    write_json(f"{start}_desc-denoiseSimple_timeseries.json", ConfoundRegressors=names, **about)
    EVENTS.to_csv(put(f"{NAME}_events.tsv"), sep="\t", index=False)
    output = run("derivatives/giga --kind correlation")
    assert "may remain" in output and "cleared of" not in output
    assert "part of the response may remain" in next(put("out/x").parent.glob("*.html")).read_text()
    table = f"derivatives/fmriprep/{NAME}_desc-confounds_timeseries.tsv"
    write_table(table, np.c_[CONFOUNDS, ar(300, 1, 7)], [*names, "unused"])
    assert "cleared of the task's response" in run("derivatives/giga --kind correlation")
    assert rate(next(iter(results().values())).pvalue) < 0.09
    assert "(up to date)" in run("derivatives/giga --kind correlation")


def test_the_covariance_in_blocks_equals_the_whole_matrix(rng):
    times, by_lag = np.flatnonzero(rng.random(330) > 0.1), 0.6 ** np.arange(330)
    basis, lags = linalg.orth(rng.normal(size=(times.size, 5))), abs(times - times[:, None])
    left = np.eye(times.size) - basis @ basis.T
    whole, held = left @ by_lag[lags] @ left, Covariance.after_removing(basis, by_lag, times)
    assert np.vstack([block for _, block in held.blocks()]) == pytest.approx(whole)
    centring = np.eye(times.size) - 1 / times.size
    assert held.centred().block(slice(None)) == pytest.approx(centring @ whole @ centring)
    shift = (times - times[:, None] == 1) * 1.0
    product = (shift - shift.T) @ whole
    assert _lead_variances(held)[0] == pytest.approx(-np.trace(product @ product))
