from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from layouts import fmriprep_table, results, write_text, write_tsv

from fcstats import FcstatsWarning, load_confounds, load_timeseries

pytestmark = pytest.mark.usefixtures("scratch")

# Steps of 0.45 and 0.55 mm, first by translation and then by rotation on a 50 mm sphere.
SHIFT, TURN = np.zeros((2, 200, 3))
SHIFT[10:, 0], SHIFT[20:, 1], TURN[30:, 0], TURN[40:, 2] = 0.45, 0.55, 0.009, 0.011
DISPLACEMENT = np.zeros(200)
DISPLACEMENT[[10, 20, 30, 40]] = 0.45, 0.55, 0.45, 0.55
PARAMETERS = {
    "spm": ("rp_run.txt", np.c_[SHIFT, TURN]),
    "fsl": ("run_mcf.par", np.c_[TURN, SHIFT]),
    "afni": ("dfile_rall.1D", np.c_[np.degrees(TURN), SHIFT]),
    "hcp": ("Movement_Regressors.txt", np.c_[SHIFT, np.degrees(TURN)]),
    "fd": ("run_FD.txt", DISPLACEMENT),
}


def censored(confounds):
    return np.flatnonzero(~confounds.sample_mask).tolist()


@pytest.mark.parametrize("convention", PARAMETERS)
def test_each_convention_by_name_or_by_flag(convention):
    name, values = PARAMETERS[convention]
    write_text(name, values)
    found = load_confounds(name, fd_threshold=0.5)
    assert censored(found) == [20, 40] and found.regressors.shape[1] == (convention != "fd") * 6
    write_text("table.txt", values)
    with pytest.raises(ValueError, match=r"table\.txt: .*motion_format: spm, fsl"):
        load_confounds("table.txt", fd_threshold=0.5)
    assert censored(load_confounds("table.txt", fd_threshold=0.5, motion_format=convention)) == [
        20,
        40,
    ]


def test_values_that_contradict_the_name_need_the_flag():
    write_text("rp_run.txt", np.c_[TURN, SHIFT])
    with pytest.raises(ValueError, match="motion_format"):
        load_confounds("rp_run.txt", fd_threshold=0.5)


@pytest.mark.parametrize("first", [0, 1])
def test_a_displacement_file_may_lack_the_first_volume(run, first):
    write_text("a.txt", ar(200, 3))
    write_tsv("b.txt", DISPLACEMENT[first:, None], ["FramewiseDisplacement"])
    run("a.txt --t-r 2 --kind mi --confounds b.txt --fd-threshold 0.5")
    assert results()["a"].settings["censored"] == [20, 40]


def test_censoring_most_of_a_run_warns(run):
    write_text("a.txt", ar(400, 3))
    write_text("fd.txt", np.arange(400) / 400)
    output = run("a.txt --t-r 2 --kind mi --confounds fd.txt --fd-threshold 0.4")
    assert "fd.txt censors most of the run: 239 of 400" in output


def test_which_value_censors():
    keep = np.arange(200) % 10 > 1
    write_text("a.txt", ar(200, 3))
    for name in ("censor_s01_combined_2.1D", "flags.txt"):
        np.savetxt(name, keep, "%d")
        assert (load_timeseries("a.txt", outliers=name, censor_value=0).sample_mask == keep).all()
    with pytest.warns(FcstatsWarning, match="as AFNI writes it"):
        assert (
            load_timeseries("a.txt", outliers="censor_s01_combined_2.1D").sample_mask.sum() == 160
        )
    with pytest.warns(FcstatsWarning) as caught:
        load_timeseries("a.txt", outliers="flags.txt")
    assert "censor_value=0" in str(caught[0].message) and "most of" in str(caught[1].message)


def test_outliers_beside_a_column_of_text():
    table = pd.DataFrame({"framewise_displacement": np.eye(30, dtype=int)[4], "Remarks": "checked"})
    write_tsv("outliers.tsv", table)
    assert censored(load_confounds("outliers.tsv")) == [4]


def test_old_fmriprep_names():
    names = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "CSF", "WhiteMatter", "GlobalSignal"]
    old = pd.DataFrame(0.01 * ar(200, 9), columns=names)
    old = old.assign(FramewiseDisplacement=DISPLACEMENT, stdDVARS=1.0, aCompCor00=ar(200, 1))
    write_tsv("old.tsv", old.assign(NonSteadyStateOutlier00=np.eye(200)[0]))
    write_tsv("new.tsv", fmriprep_table(ar(200, 9)))
    found = load_confounds("old.tsv", fd_threshold=0.5)
    pd.testing.assert_frame_equal(found.regressors, load_confounds("new.tsv").regressors)
    assert censored(found) == [0, 20, 40]
    assert load_confounds("old.tsv", ["aCompCor*", "csf"]).regressors.shape == (200, 2)


def test_scrubbing_does_not_follow_nilearns_default():
    table = fmriprep_table(ar(200, 9))
    table.loc[[50, 100], "std_dvars"] = 1.4, 2.0  # the default was 3 before nilearn 0.13
    write_tsv(Path("a.tsv"), table)
    assert censored(load_confounds("a.tsv", "scrubbing")) == [100]
