import re

import numpy as np
import pytest
from helpers import GC, RAW, ar, assert_rate, blocks, bold, fft_filtered, off_diagonal
from layouts import results, write_tsv
from numpy.testing import assert_allclose

from fcstats import FcstatsWarning, TimeSeries, connectivity, preprocess


def test_a_slow_wave_is_sampled_at_the_new_times():
    def wave(n):
        return np.cos(np.pi * 30 * (np.arange(n) + 0.5) / n)[:, None]

    series = preprocess(TimeSeries(wave(500), t_r=2, low_pass=0.1), resample=True, **RAW)
    assert 20 < len(series.data) <= 200
    assert_allclose(series.data, wave(len(series.data)), atol=1e-8)
    series = preprocess(ar(1000, 9), 1, low_pass=0.1, resample=True)
    assert_allclose([len(series.data), series.t_r], [200, 5], rtol=1e-9)


@pytest.mark.parametrize(
    "gaps", [{}, {"sample_mask": blocks(600, 0.2)}, {"run_lengths": [250, 350]}]
)
def test_fft_filtered_series_without_a_tr_get_a_valid_test(gaps):
    series = TimeSeries(fft_filtered(bold(600, 30)), **gaps)
    with pytest.raises(ValueError, match=r"declined.*resample=True.*kind='lag'"):
        connectivity(series, GC)
    series = preprocess(series, resample=True, **RAW)
    assert 0.37 < len(series.data) / 600 <= 0.41
    with pytest.warns(FcstatsWarning, match="between these resampled series") as caught:
        assert_rate(off_diagonal(connectivity(series, GC).pvalue))
    assert len(caught) == 1


def test_what_is_not_resampled():
    with pytest.warns(FcstatsWarning, match="not low-pass filtered"):
        assert len(preprocess(bold(300), resample=True, **RAW).data) == 300
    with pytest.raises(ValueError, match="Too few volumes to resample"):
        preprocess(bold(100), 0.72, resample=True)


def test_the_flag_bears_on_granger_causality_alone(run):
    write_tsv("a.tsv", fft_filtered(bold(300)))
    assert "or --resample, or ask who leads with --kind lag" in run("a.tsv --no-filter")
    output = run("a.tsv --no-filter --resample")
    assert "(up to date)" in output and re.search(r"resampled to 0\.(39|40) times the rate", output)
    assert output.count("mixes past and present") == 1 and results()
