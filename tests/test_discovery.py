from pathlib import Path

import pytest

from fcstats.io.names import subject_of
from fcstats.pipeline.discovery import discover


def tree(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return [root]


def test_the_hcp_layout(tmp_path):
    runs = [f"rfMRI_REST{i}_{side}" for i in (1, 2) for side in ("LR", "RL")]
    files = [
        f"{subject}/MNINonLinear/Results/{run}/{name}"
        for subject in ("100206", "100307")
        for run in [*runs, "tfMRI_WM_LR"]
        for name in (
            *(f"{run}_Atlas{end}.dtseries.nii" for end in ("", "_MSMAll", "_MSMAll_hp2000_clean")),
            *(f"{run}_Glasser.ptseries.nii", f"{run}_Physio_log.txt", f"{run}_Atlas_stats.txt"),
            *("Movement_Regressors.txt", "Movement_Regressors_dt.txt", "Movement_RelativeRMS.txt"),
        )
    ]
    folder = tree(
        tmp_path, *files, "100206/T1w/stats/aseg.txt", "100206/release-notes/Structural.txt"
    )
    jobs, _ = discover(folder)
    assert len(jobs) == 8 and len({job.cohort for job in jobs}) == 1
    assert jobs[0].name == "rfMRI_REST1_LR_Glasser_sub-100206"
    assert all(
        job.confounds == (job.paths[0].with_name("Movement_Regressors.txt"),) for job in jobs
    )
    (job,), _ = discover(
        folder, atlas_files=[Path("a.dlabel.nii")], subjects=["100307"], pool_runs=True
    )
    assert job.name == "rfMRI_Atlas_MSMAll_hp2000_clean_sub-100307"
    assert [path.name for path in job.paths] == [
        f"{run}_Atlas_MSMAll_hp2000_clean.dtseries.nii" for run in runs
    ]


def test_derivatives(tmp_path):
    endings = [
        *(f"space-fsLR_seg-{atlas}_stat-mean_timeseries.tsv" for atlas in ("Gordon", "Glasser")),
        "space-fsLR_seg-Gordon_den-91k_stat-mean_timeseries.ptseries.nii",
        "space-fsLR_seg-Gordon_stat-pearsoncorrelation_relmat.tsv",
        "space-fsLR_seg-Gordon_stat-coverage_bold.tsv",
        *("desc-confounds_timeseries.tsv", "outliers.tsv", "motion.tsv", "desc-abcc_qc.hdf5"),
    ]
    files = [
        f"sub-{s}/func/sub-{s}_task-motion_run-{r}_{end}"
        for s in ("01", "02")
        for r in (1, 2)
        for end in endings
    ]
    folder = tree(
        tmp_path, *files, "dataset_description.json", "atlases/atlas-Gordon/atlas-Gordon_dseg.tsv"
    )
    jobs, _ = discover(folder, pool_runs=True)
    assert [len(job.paths) for job in jobs] == [2] * 4 and len({job.cohort for job in jobs}) == 2
    assert not any(path for job in jobs for path in job.confounds)  # cleaned already
    jobs, _ = discover(folder, atlas_names=["Gordon"], subjects=["sub-02"])
    assert [job.paths[0].name for job in jobs] == [
        f"sub-02_task-motion_run-{r}_{endings[0]}" for r in (1, 2)
    ]
    with pytest.raises(ValueError, match="No input has the atlas AAL; found Glasser, Gordon"):
        discover(folder, atlas_names=["AAL"])


def test_a_flat_folder_never_gives_two_inputs_one_name(tmp_path):
    series = ["x/ts.csv", "y/ts.csv", "y/TS.tsv", "y/ts.csv.gz", "ts_x.csv"]
    folder = tree(
        tmp_path,
        *series,
        "x/ts_confounds.tsv",
        "README.txt",
        "participants.tsv",
        "out/ts.csv",
        ".ts.csv",
    )
    jobs, passed_over = discover([*folder, tmp_path / "x/ts.csv"], out=tmp_path / "out")
    assert sorted(job.paths[0] for job in jobs) == sorted(tmp_path / name for name in series)
    assert len({job.name.casefold() for job in jobs}) == 5 and len(passed_over) == 2
    assert sum(job.confounds != (None,) for job in jobs) == 1


@pytest.mark.parametrize(
    ("a", "b", "same"),
    [
        ("sub-01_ses-1_run-1_x.tsv", "sub-01_ses-2_run-2_x.tsv", True),
        (
            "HCP_example_restrun1_subj100206_data.h5",
            "HCP_example_restrun2_subj100206_data.h5",
            True,
        ),
        ("100206_REST1_LR.txt", "100307_REST1_LR.txt", False),
        ("ann_run1.csv", "ann_run2.csv", True),
        ("a/run1.csv", "a/run2.csv", True),
        ("a/rest_run1.csv", "b/rest_run1.csv", False),
        ("scan1.csv", "scan2.csv", False),
        ("NYU_0050952_rois_cc200.1D", "NYU_0050953_rois_cc200.1D", False),
    ],
)
def test_subjects(a, b, same):
    assert (subject_of(Path(a)) == subject_of(Path(b))) == same
