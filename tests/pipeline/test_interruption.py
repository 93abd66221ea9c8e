"""A folder under several commands, edits, failures and signals."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ar
from layouts import results, write_cifti, write_text
from nibabel import cifti2

import fcstats
from fcstats.cli.printing import run_summary
from fcstats.pipeline import cost, executors, locks

RUN = "in --no-filter --kind mi"


@pytest.fixture
def folder(scratch, noise):
    for i in range(3):
        write_text(f"in/sub-{i}.txt", noise(200, 4))


pytestmark = pytest.mark.usefixtures("folder")


def test_export_gives_the_files_of_a_default_run(run, cli, noise):
    space = cifti2.BrainModelAxis.from_surface(np.arange(3), 3, "CortexLeft")
    parcels = cifti2.ParcelsAxis.from_brain_models([(f"P{i}", space[i : i + 1]) for i in range(3)])
    for i in range(2):
        write_cifti(f"c/sub-{i}.ptseries.nii", noise(200, 3), cifti2.SeriesAxis(0, 2, 200), parcels)
    run("c")
    run("c --compact", out="small")
    assert {path.suffix for path in Path("small").rglob("*_stat-*")} == {".json", ".h5"}
    assert cli("export", "small", "--out", "again")[0] == 0
    expected = [path for path in Path("out").rglob("*_stat-*") if path.suffix != ".json"]
    assert any(path.name.endswith("pconn.nii") for path in expected)
    for path in expected:
        assert Path("again", *path.parts[1:]).read_bytes() == path.read_bytes()


def test_a_changed_input_that_fails_leaves_no_result(run, cli):
    run(RUN)
    Path("in/sub-1.txt").write_text("broken")
    output = run(RUN, status=1)
    assert "moved to outdated/" in output and "sub-1" not in results()
    assert cli("group", "out", "--out", "again")[0] == 0
    assert {group.settings["n_subjects"] for group in results("again").values()} == {2}


def test_an_edited_matrix_is_kept(run):
    run(RUN)
    Path("out/sub-0_stat-mutualinformation_relmat.tsv").write_text("mine")
    assert "edited" in run(RUN)
    assert [path.read_text() for path in Path("out/edited").iterdir()] == ["mine"]


def test_commands_share_a_folder_but_not_inputs_or_settings(run):
    run(f"{RUN} --subject 0")
    description = next(Path("out").glob("*.json"))
    analysis = fcstats.results.saved.sidecar.read_sidecar(description)["Run"]["Analysis"]
    with locks.claim(Path("out").absolute(), ["sub-0"], {"mutual information": analysis}):
        assert "is working on sub-0" in run(RUN, status=1)
        assert "different settings" in run(f"{RUN} --subject 1 --alpha 0.01", status=1)
        run(f"{RUN} --subject 1")
    assert Path("out/summary.tsv").read_text().count("\tdone") == 2


def test_what_cannot_fit_is_refused_before_any_work(run, monkeypatch):
    Path("file").touch()
    assert "cannot be written" in run(RUN, status=1, out="file/out")
    assert "Estimate: " in run(f"{RUN} --dry-run")
    monkeypatch.setattr(cost, "free_disk", lambda folder: 50_000)
    assert "About 2 inputs would fit" in run(RUN, status=1)
    np.save("wide.npy", ar(50, 3000))
    monkeypatch.setattr(cost, "free_for_one", lambda: 1e8)
    assert "regions would fit" in run("wide.npy --time-axis 0 --no-filter --kind mi", status=1)
    assert not Path("out").exists()


def test_names_are_shown_as_they_are_without_control_characters(cli):
    Path("my t_r \x1b[2J.csv").write_text("broken")
    errors = cli("run", "my t_r \x1b[2J.csv", "--out", "out")[2]
    assert "my t_r \\x1b[2J.csv" in errors and "\x1b" not in errors


def test_bad_arguments_get_our_errors():
    with pytest.raises(ValueError, match="high_pass"):
        fcstats.preprocess(ar(200, 3), 0.72, 1e-12)
    with pytest.raises(ValueError, match="give what load_matrices returns"):
        fcstats.group_connectivity([np.eye(3)] * 2)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("number", "n_jobs", "status"), [(signal.SIGINT, 1, 130), (9, 2, -9)], ids=["ctrl-c", "kill"]
)
@pytest.mark.slow
def test_a_stopped_command_leaves_no_worker_group_or_lock(run, number, n_jobs, status):
    for i in range(2):
        np.save(f"sub-{i}.npy", ar(1200, 400, i))
    words = f"-m fcstats run sub-0.npy sub-1.npy --kind gc --order 40 --n-jobs {n_jobs} --out out"
    process = psutil.Popen([sys.executable, *words.split()], stderr=subprocess.DEVNULL)
    while not list(Path().glob("out/.claim*json")) or len(process.children()) < 3 * (n_jobs - 1):
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(1.5)  # into the work
    workers = process.children()
    process.send_signal(number)
    assert process.wait() == status
    for worker in psutil.wait_procs(workers, timeout=4)[1]:
        assert worker.status() == psutil.STATUS_ZOMBIE
    assert not list(Path("out").rglob("*_stat-*"))
    run("in --kind gc --order 1")


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_says_that_no_worker_came_and_that_the_scheduler_went(run, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 1)
    options = {"n_workers": 0, "processes": True, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster:
        said = []
        monkeypatch.setattr(
            run_summary, "warnings", lambda texts: (said.extend(texts), cluster.close())
        )
        output = run(f"{RUN} --scheduler {cluster.scheduler_address}", status=1)
    assert "No worker has joined" in said[-1]
    assert "was lost" in output and "Traceback" not in output
