"""HCP's layouts: every visit and every run is taken once, in its best version."""

from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from layouts import put, results, touch, write_dlabel, write_dtseries, write_text

import fcstats
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.pipeline.discovery import discover

CLEAN, ROUGH = "_Atlas_MSMAll_hp0_clean", "_Atlas_MSMAll"
LR, RL = "rfMRI_REST1_LR", "rfMRI_REST1_RL"


def image(session, run, ending=CLEAN, suffix=".dtseries.nii"):
    return f"in/{session}/MNINonLinear/Results/{run}/{run}{ending}{suffix}"


def found():
    return [
        run.record
        for run in discover([Path("in")], ReadOptions(atlas=(Path("a.dlabel.nii"),))).runs
    ]


def list_runs(name, *runs):
    rows = (f"{run},{200 * i + 1},{200 * i + 200}\n" for i, run in enumerate(runs))
    put(image("1", name, "_Runs", ".csv")).write_text("".join(rows))


@pytest.mark.parametrize(
    ("sessions", "subject", "visits"),
    [
        (["HCA1_V1_MR.long.HCA1_V1_V2", "HCA1_V2_MR.long.HCA1_V1_V2"], "HCA1", ["V1", "V2"]),
        (["HCA1_V1", "HCA1_V2_MR"], "HCA1", ["V1", "V2"]),
        (["ann_V1_MR", "ann_V2_MR"], "ann", ["V1", "V2"]),
        (["S_1_post.long.base", "S_1_pre.long.base"], "S_1", ["post", "pre"]),
        (["x.long.ann", "y.long.ann"], "ann", ["x", "y"]),
        (["ann_V1_MR"], "ann_V1_MR", [""]),
    ],
)
def test_visits_are_one_persons_scans(scratch, sessions, subject, visits):
    touch(*(image(session, LR) for session in sessions))
    assert {record.subject for record in found()} == {subject}
    assert [record.scan.removesuffix("REST1_LR").strip("_") for record in found()] == visits


@pytest.mark.parametrize(("person", "visits"), [("HCA1", ("V1_MR", "V2_MR")), ("S", ("a", "b"))])
def test_a_visit_is_taken_once_from_its_longitudinal_folder(scratch, person, visits):
    sessions = [f"{person}_{visit}" for visit in visits]
    longitudinal = [f"{session}.long.{person}_all" for session in sessions]
    touch(*(image(name, LR) for name in [*sessions, *longitudinal, f"{person}.long.{person}_all"]))
    assert [record.path.parts[-5] for record in found()] == longitudinal
    assert {record.subject for record in found()} == {person}


@pytest.mark.parametrize("name", ["rfMRI_REST1_LR_RL", "rfMRI_REST", "resting"])
@pytest.mark.parametrize(
    ("runs", "of_runs", "of_joined", "joined_is_taken"),
    [
        ([LR, RL], CLEAN, CLEAN, False),
        ([LR, RL], CLEAN, ROUGH, False),
        ([LR, RL], ROUGH, CLEAN, True),
        ([LR], CLEAN, CLEAN, True),
        ([], CLEAN, CLEAN, True),
    ],
)
def test_each_joined_run_is_taken_once(scratch, name, runs, of_runs, of_joined, joined_is_taken):
    touch(image("1", name, of_joined), *(image("1", run, of_runs) for run in runs))
    list_runs(name, LR, RL)
    assert [r.path.parent.name for r in found()] == ([name] if joined_is_taken else runs)
    assert {record.variant for record in found()} == {f"rfMRI{CLEAN}"}


def test_of_joined_files_that_overlap_the_longest_is_taken(scratch):
    touch(image("1", "rfMRI_REST1"), image("1", "rfMRI_REST"))
    list_runs("rfMRI_REST1", LR, RL)
    list_runs("rfMRI_REST", LR, RL, "rfMRI_REST2_LR")
    assert [record.path.parent.name for record in found()] == ["rfMRI_REST"]


def test_a_joined_file_has_the_runs_that_its_table_lists(scratch, noise):
    path = image("1", "rfMRI_mine")
    write_dtseries(path, noise(400, 6))
    write_dlabel("a.dlabel.nii", range(1, 7))
    list_runs("rfMRI_mine", LR, RL)
    assert fcstats.load_timeseries(path, atlas="a.dlabel.nii").run_lengths == (200, 200)
    put(image("1", "rfMRI_mine", "_Runs", ".csv")).write_text(f"{LR},1,200\n{RL},300,400\n")
    with pytest.raises(ValueError, match=r"rfMRI_mine_Runs\.csv.*first and last volume"):
        fcstats.load_timeseries(path, atlas="a.dlabel.nii")


@pytest.mark.parametrize("ending", ["_hppd2_clean", "_hp2000_clean_rclean_tclean"])
def test_the_cleaned_image_is_taken(scratch, ending):
    touch(image("1", LR, ROUGH), image("1", LR, ROUGH + ending))
    assert [ending in record.name for record in found()] == [True]


@pytest.mark.parametrize(("folder", "ending"), [(LR, "_Atlas_new_clean"), ("fMRI_ALL", CLEAN)])
def test_a_cleaner_file_that_is_passed_over_is_named(run, noise, folder, ending):
    write_dlabel("a.dlabel.nii", range(1, 7))
    write_dtseries(image("1", LR, ROUGH), noise(200, 6))
    assert "looks cleaned" not in run("in --atlas a.dlabel.nii --dry-run")
    touch(image("1", folder, ending))
    list_runs("fMRI_ALL", LR, "tfMRI_WM_LR")
    assert f"{folder}{ending}.dtseries.nii looks cleaned" in run(
        "in --atlas a.dlabel.nii --dry-run"
    )


@pytest.mark.parametrize(("size", "mesh"), [(6, ""), (12, "_1.6mm")])
def test_7t_runs_are_taken_on_the_mesh_of_the_atlas_and_at_their_own_tr(run, noise, size, mesh):
    for n, word in ((6, ""), (12, "_1.6mm")):
        write_dtseries(image("1", "rfMRI_REST1_7T_PA", f"_Atlas{word}_clean"), noise(200, n), 1)
    write_dlabel("a.dlabel.nii", np.arange(size) % 6 + 1)
    said = run("in --atlas a.dlabel.nii --dry-run")
    assert (
        f"variant rfMRI_7T_Atlas{mesh}_clean)" in said
        and "TR 1 s" in said
        and "placeholder" not in said
    )
    assert "the series says 1 s" in run("in --atlas a.dlabel.nii --t-r 0.72 --dry-run")


def test_gifti_hemispheres_are_one_input(run, noise):
    for side in "LR":
        columns = map(nib.gifti.GiftiDataArray, noise(200, 3).astype("f4"))
        path = put(image("1", LR, f".{side}.native", ".func.gii"))
        nib.GiftiImage(darrays=list(columns)).to_filename(path)
        keys = nib.gifti.GiftiDataArray(np.arange(1, 4, dtype="i4"), intent="NIFTI_INTENT_LABEL")
        nib.GiftiImage(darrays=[keys]).to_filename(f"a.{side}.label.gii")
    common = "in --t-r 1 --kind correlation --atlas a.R.label.gii"
    run(f"{common} --atlas a.L.label.gii")
    assert [len(result.labels) for result in results().values()] == [6]
    run(common, out="right")
    assert [".R." in name for name in results("right")] == [True]


@pytest.mark.parametrize("name", ["3T_HCP1200_MSMAll_d15_ts2", "3T_Q1-Q6related468_d15_ts2"])
def test_ptn_series_have_four_runs_and_its_matrices_are_no_subjects(scratch, noise, name):
    write_text(f"in/node_timeseries/{name}/100206.txt", noise(4800, 3))
    write_text(f"in/netmats/{name}/netmats1.txt", noise(50, 9))
    [one] = discover([Path("in")], ReadOptions()).runs
    assert one.peek().run_lengths == (1200,) * 4


@pytest.mark.parametrize(
    ("session", "name", "is_taken"),
    [("V1", "rfMRI_REST", 0), ("V2", "rfMRI_REST", 1), ("V1", "rfMRI_REST2", 1)],
)
def test_a_joined_file_gives_way_only_to_its_own_runs(scratch, session, name, is_taken):
    touch(image("HCA1_V1_MR", LR), image("HCA1_V1_MR", RL), image(f"HCA1_{session}_MR", name))
    assert len(found()) == 2 + is_taken


def test_archives_in_folders_of_their_own_names_are_one_study(scratch):
    for subject, day in product(("100001", "100002"), (1, 2)):
        touch(image(f"{subject}_3T_rfMRI_REST{day}_fix/{subject}", f"rfMRI_REST{day}_LR"))
    assert len(found()) == 4 and len({record.variant for record in found()}) == 1


def test_a_folder_of_task_runs_says_why_none_is_taken(scratch):
    touch(image("1", "tfMRI_MOTOR_LR"))
    with pytest.raises(ValueError, match="taken only when it is named"):
        found()
