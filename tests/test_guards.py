import numpy as np
import pytest
from helpers import CMI, GC, MI, ar, blocks, bold, fft_filtered, off_diagonal
from scipy import signal

import fcstats
from fcstats import FcstatsWarning, connectivity


def butterworth(x, order, t_r=2):
    return signal.sosfiltfilt(
        signal.butter(order, [0.01, 0.08], "band", fs=1 / t_r, output="sos"), x, axis=0
    )


@pytest.mark.parametrize(
    "data", [fft_filtered(bold(150)), fft_filtered(bold(900), 0.01), butterworth(bold(600, 30), 5)]
)
def test_a_sharp_cut_off_declines_automatic_granger_only(data):
    with pytest.raises(ValueError, match=r"declined.*sharp spectral cut-off"):
        connectivity(data, GC)
    with pytest.warns(FcstatsWarning) as caught:
        assert np.isfinite(off_diagonal(connectivity(data, GC, 10).pvalue)).all()
    assert "too many false positives" in str(caught[0].message)
    assert np.isfinite(off_diagonal(connectivity(data, MI).pvalue)).all()


def test_the_single_test_is_guarded_too():
    with pytest.raises(ValueError, match="sharp spectral cut-off"):
        fcstats.granger_causality(*fft_filtered(bold(200, 2)).T)


def test_a_sharp_cut_off_shows_through_censoring():
    series = fcstats.TimeSeries(fft_filtered(bold(600)), sample_mask=blocks(600))
    with pytest.raises(ValueError, match="sharp spectral cut-off"):
        connectivity(series, GC)


def test_short_filtered_series_are_declined():
    with pytest.raises(ValueError, match="too short"):
        connectivity(fcstats.preprocess(bold(150), 0.72), GC)


@pytest.mark.parametrize("data", [bold(80), ar(300, 12, memory=0.99)])
def test_unfiltered_series_run_without_a_word(data):
    assert np.isfinite(off_diagonal(connectivity(data, GC).pvalue)).all()


@pytest.mark.parametrize("order", [2, 3])
def test_a_gentle_filter_runs_and_is_mentioned_once(order):
    with pytest.warns(FcstatsWarning, match="mixes past and present") as caught:
        result = connectivity(butterworth(bold(300), order), GC)
    assert len(caught) == 1 and np.isfinite(off_diagonal(result.pvalue)).all()


def test_a_handful_of_independent_samples_is_declined_for_any_kind():
    series = fcstats.preprocess(bold(30), 0.72)
    with pytest.raises(ValueError, match="Too few volumes for a valid test"):
        connectivity(series, MI)
    with pytest.warns(FcstatsWarning, match="independent samples"):
        fcstats.correlation(*series.data[:, :2].T)


def test_confounds_that_use_up_the_band_warn():
    with pytest.warns(FcstatsWarning, match="26 confounds use up much of the 56"):
        fcstats.preprocess(bold(200), 2, confounds=ar(200, 26, seed=5))


def test_heavy_conditioning_and_large_sets_warn():
    with pytest.warns(FcstatsWarning, match="conditions on up to 38"):
        connectivity(fcstats.preprocess(bold(1200, 40), 0.72), CMI)
    with pytest.warns(FcstatsWarning, match="pair up to 169"):
        connectivity(bold(400, 26), MI, groups=np.arange(26) % 2)
    with pytest.warns(FcstatsWarning, match="pair up to 169"):
        fcstats.mutual_information(*np.split(bold(400, 26), 2, axis=1))
