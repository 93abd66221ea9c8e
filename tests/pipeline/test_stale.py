"""Nothing that is stale, damaged or half written is used without a word."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA
from layouts import results, write_json, write_text

import fcstats
from fcstats.pipeline import compare

RUN = "in --t-r 2 --kind correlation"
COMPARE = "compare out --participants people.csv --term group --n-permutations 50 --out study"


@pytest.fixture
def cohort(scratch, noise):
    for i in range(8):
        write_text(f"in/sub-{i}.txt", noise(150, 4))
    table = pd.DataFrame({"participant_id": range(8), "group": [0, 1] * 4, "age": range(8)})
    table.to_csv("people.csv", index=False)


def test_a_result_whose_input_was_removed_is_named(cohort, run, cli):
    run(RUN)
    Path("in/sub-7.txt").unlink()
    said = "inputs of these results no longer exist: sub-7."
    assert said in run(RUN)
    assert said in cli(*COMPARE.split(), "--formula", "group")[2]
    assert said in cli("group", "out", "--out", "g")[2]
    shutil.rmtree("in")  # as on another machine
    assert len(fcstats.load_cohort("out")) == 8


def test_a_comparison_that_finishes_second_is_refused(cohort, run, cli, monkeypatch):
    run(RUN)
    compute = compare.compare_results

    def overtaken(*arguments):
        monkeypatch.setattr(compare, "compare_results", compute)
        assert cli(*COMPARE.split(), "--formula", "group + age")[0] == 0
        return compute(*arguments)

    monkeypatch.setattr(compare, "compare_results", overtaken)
    monkeypatch.setattr("rich.progress.Progress.start", lambda self: None)  # one bar at a time
    status, _, errors = cli(*COMPARE.split(), "--formula", "group")
    assert status == 1 and "holds a different comparison" in errors
    assert [result.settings["formula"] for result in results("study").values()] == ["group + age"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks and limits")
def test_a_file_system_without_locks_is_said_once(cohort, run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", refuse)
    assert run(RUN).count("has no locks") == 1 and len(results()) == 8


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks and limits")
@pytest.mark.slow
def test_a_full_disk_is_one_line_that_names_the_place(cohort, run, noise):
    import resource

    def on_a_full_disk(arguments):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

        command = [sys.executable, "-B", "-m", "fcstats", *arguments.split()]
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        return done.stderr

    for i in range(8):
        write_text(f"in/sub-{i}.txt", noise(150, 60))
    errors = on_a_full_disk("run in/sub-0.txt --t-r 2 --kind mi --compact --out full")
    assert "_relmat.h5: File too large" in errors and not list(Path("full").glob("*.h5*"))
    run(RUN)
    assert "set TMPDIR" in on_a_full_disk(f"{COMPARE} --formula group")


@pytest.mark.parametrize(
    "damage",
    [
        *(
            lambda d, key=key: d.pop(key)
            for key in ("Labels", "Settings", "SHA256", "Threshold", "Seal")
        ),
        lambda d: d["SHA256"].clear(),
        lambda d: d["Run"].pop("Facts"),
        lambda d: d["Labels"].reverse(),
        lambda d: d["Labels"].pop(),
        lambda d: d.update(RelationshipMeasure="coherence"),
        lambda d: d.update(RelationshipMeasure="lag"),
        lambda d: d.update(Networks=["a"]),
        lambda d: d.update(FormatVersion="two"),
    ],
)
@pytest.mark.slow
def test_a_damaged_sidecar_is_named_and_a_run_mends_it(cohort, run, cli, damage):
    run("in/sub-0.txt in/sub-1.txt --t-r 2 --kind correlation --compact")
    path = Path("out/sub-1_stat-correlation_relmat.json")
    damage(description := json.loads(path.read_text()))
    write_json(path, **description)
    with pytest.raises(ValueError, match=path.name):
        fcstats.load_connectivity(path)
    status, _, errors = cli("group", "out", "--out", "g")
    assert status == 1 and path.name in errors
    run("in/sub-1.txt --t-r 2 --kind correlation --compact")
    assert len(results()) == 2


def test_an_older_sidecars_labels_are_checked_against_its_matrices(scratch):
    shutil.copytree(DATA / "format_2/files", "old")
    path = Path("old/one_stat-lag_relmat.json")
    description = json.loads(path.read_text())
    write_json(path, **description | {"Labels": sorted(description["Labels"])})
    with pytest.raises(ValueError, match=f"{path.name}: Its labels are not those of"):
        fcstats.load_connectivity(path)


def test_a_result_of_format_2_is_read_once_more_and_redone_if_it_was_misread(run, noise):
    start = "in/sub-0{}_feature-a_timeseries"
    for i in (1, 2):
        write_text(f"{start.format(i)}.tsv", noise(150, 4))
        write_json(f"{start.format(i)}.json", RepetitionTime=2, FDMean=0.2 if i == 1 else None)
    run("in --kind mi")
    for path in Path("out").glob("*.json"):  # as that release wrote it, not knowing FDMean
        description = json.loads(path.read_text()) | {"FormatVersion": 2}
        description["Settings"]["mean_fd"] = None
        del description["Run"]["ReadBy"], description["Seal"]
        del description["Settings"]["dof_adjustment"]
        write_json(path, **description)
    output = run("in --kind mi")
    assert output.count("(up to date)") == 1 and "read its input differently" in output
    assert results()["sub-01_feature-a_timeseries"].settings["mean_fd"] == 0.2
