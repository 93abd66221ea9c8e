from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layouts import butterworth, results, write_dlabel, write_dtseries, write_text, write_xcpd

pytestmark = pytest.mark.usefixtures("scratch")


def edited(path):
    return pd.read_table(path, dtype=str, keep_default_na=False)


def test_a_dry_run_shows_how_each_input_is_read(run, noise):
    write_xcpd("in/sub-01_task-rest_run-2", butterworth(noise(400, 4)), np.arange(400) < 3)
    output = run("in --dry-run --kind mi")
    for text in (
        "(subject 01, variant task-rest_space-fsLR_atlas-Gordon)",
        "XCP-D layout, scan run-2, 400 volumes × 4 regions, TR 0.8 s, rows are volumes",
        "band-passed 0.01-0.08 Hz, 9 confounds regressed, 3 volumes censored",
        "outliers   in/sub-01_task-rest_run-2_outliers.tsv",
    ):
        assert text in output


def test_a_dry_run_says_what_would_fail_and_says_it_once(run, noise):
    for name in ("ann", "bob", "cat"):
        write_text(f"in/{name}.txt", noise(100, 3))
    output = run("in --dry-run")
    assert output.count("mutual information: would fail") == 3
    assert output.count("Granger causality: compute") == 3 and output.count("Give --t-r") == 1


def test_a_dry_run_reads_only_the_header_of_a_dense_series(run, noise):
    write_dlabel("atlas.dlabel.nii", [1, 2, 2])
    write_dtseries("a.dtseries.nii", noise(500, 3))
    Path("a.dtseries.nii").write_bytes(Path("a.dtseries.nii").read_bytes()[:-4000])
    write_text("short.txt", noise(10, 2))
    assert "500 volumes × 2 regions, TR 0.8 s" in run(
        "a.dtseries.nii --atlas atlas.dlabel.nii --dry-run"
    )
    output = run("a.dtseries.nii --atlas atlas.dlabel.nii --dry-run --confounds short.txt")
    assert "has 10 rows but the series has 500" in output


def test_an_unedited_table_changes_nothing(run, noise):
    for subject in ("01", "02"):
        write_xcpd(f"in/sub-{subject}_task-rest", butterworth(noise(400, 4)), np.zeros(400))
    run("in --kind mi")
    run("in --kind mi --dry-run --save-inputs tables/a.tsv")
    assert run("--inputs tables/a.tsv --kind mi").count("(up to date)") == 2
    assert "there already" in run("in --dry-run --save-inputs tables/a.tsv", status=1)


@pytest.mark.parametrize("suffix", ["tsv", "csv", "xlsx"])
def test_an_edited_table_says_subject_tr_and_confounds(run, noise, suffix):
    for name in ("red", "green", "blue", "=grey"):
        write_text(f"in/{name}.txt", noise(200, 3))
    write_text("nuisance.txt", noise(200, 2))
    run("in --dry-run --save-inputs a.tsv")
    table = edited("a.tsv")
    assert table.subject.tolist() == ["'=grey", "blue", "green", "red"]
    table = table.assign(
        subject=["A", "A", "B/1", "C"],
        t_r=["2", "2", "1,5", ""],
        confounds=["", "", "nuisance.txt", ""],
    )
    if suffix == "xlsx":
        table.to_excel("b.xlsx", index=False)
    else:
        table.to_csv(f"b.{suffix}", index=False, sep="\t" if suffix == "tsv" else ";")
    assert "guessed" not in run(f"--inputs b.{suffix} --t-r 3 --pool-runs --kind correlation")
    found = {
        n: [r.settings[k] for k in ("t_r", "n_confounds", "run_lengths")]
        for n, r in results().items()
    }
    assert found == {
        "sub-A": [2, 0, [200, 200]],
        "sub-B_1": [1.5, 2, [200]],
        "sub-C": [3, 0, [200]],
    }


def test_a_table_corrects_the_subjects_of_results_that_are_there(run, cli, noise):
    for name in ("red", "green", "blue"):
        write_text(f"in/{name}.txt", noise(200, 3))
    run("in --t-r 2 --kind correlation")
    Path("a.csv").write_text("path,subject\nred.txt,A\ngreen.txt,A\nblue.txt,B\n")
    assert run("in --inputs a.csv --t-r 2 --kind correlation").count("(up to date)") == 3
    cli("group", "out", "--out", "again")
    for folder in ("out/group", "again"):
        assert [group.settings["n_subjects"] for group in results(folder).values()] == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,tr\na.txt,2\n", "no column named path"),
        ("path,tr\na.txt,fast\n", "Row 2: t_r must be a number; got 'fast'"),
        ("path,tr\na.txt,720\n", "Row 2: --t-r must be"),
        ("path,tr\na.txt,2\n./a.txt,2\n", "Rows 2 and 3 both name a.txt"),
        ("path,tr\nb.txt,2\n", "b.txt: no such file"),
    ],
)
def test_bad_tables(run, noise, content, message):
    write_text("a.txt", noise(100, 3))
    Path("a.csv").write_text(content)
    assert message in run("--inputs a.csv", status=1)
