"""Task runs on the command line: finding their events, conditions, and resuming."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ar, evoked, rate, task_events
from layouts import put, results, write_json, write_nifti, write_tsv

import fcstats

EVENTS = task_events()
NAME = "sub-01/func/sub-01_task-nback_run-1"


def write_run(path, seed=0, dropped=0, **sidecar):
    write_tsv(path, (1000 + ar(300, 12, seed, memory=0.4) + evoked(EVENTS, 300, 12))[dropped:])
    write_json(Path(path).with_suffix(".json"), RepetitionTime=2, **sidecar)


def write_events(path, events=EVENTS):
    events.to_csv(put(path), sep="\t", index=False)


def only(folder="out"):
    [result] = results(folder).values()
    return result


@pytest.mark.parametrize(
    ("derivative", "events"),
    [
        ("study", f"study/{NAME}_events.tsv"),
        ("study", "study/task-nback_events.tsv"),
        ("study", "study/events.tsv"),
        ("study/derivatives/tool", "study/sub-01/sub-01_task-nback_events.tsv"),
        ("study/derivatives/tool", "study/sub-01/func/sub-01_task-nback_run-01_events.tsv"),
        ("study/derivatives/tool", f"study/rawdata/{NAME}_events.tsv"),
        ("tool", f"rawdata/{NAME}_events.tsv"),
        ("tool", f"tool/sourcedata/raw/{NAME}_events.tsv"),
    ],
)
def test_events_are_found_by_inheritance_and_in_the_raw_data(run, derivative, events):
    write_run(f"{derivative}/{NAME}_seg-x_timeseries.tsv")
    write_events(events)
    write_events(Path(events).with_name("sub-01_task-nback_run-2_events.tsv"), EVENTS[:1])
    shown = run(f"{derivative} --kind correlation --dry-run")
    assert events in shown and "a × 8, b × 8; onsets from 10 to 550 s" in shown


def test_the_nearest_events_win_and_two_data_sets_are_not_guessed_between(run):
    write_run(f"tool/{NAME}_timeseries.tsv")
    write_events("raw/task-nback_events.tsv", EVENTS[:2])
    write_events(f"raw/{NAME}_events.tsv")
    assert "a × 8" in run("tool --dry-run")
    write_events("bids/task-nback_events.tsv")
    assert "Two data sets have events" in run("tool --dry-run")


def test_a_task_without_events_warns_unless_its_response_is_meant_to_stay(run):
    write_run(f"in/{NAME}_timeseries.tsv")
    write_run("in/sub-01/func/sub-01_task-rest_timeseries.tsv", seed=1)
    write_events("in/task-rest_events.tsv")
    output = run("in --kind correlation")
    assert output.count("but it has no events") == 1 and "task's response" not in output
    assert "no events" not in run("in --kind correlation --events none", out="film")


def test_results_are_made_again_when_events_come_and_kept_when_they_go(run):
    write_run(f"in/{NAME}_timeseries.tsv")
    run("in --kind correlation")
    assert rate(only().pvalue) > 0.3
    write_events(f"in/{NAME}_events.tsv")
    assert "made without the task's events" in run("in --kind correlation")
    assert rate(only().pvalue) < 0.15 and only().settings["low_pass"] is None
    assert "(up to date)" in run("in --kind correlation")
    assert "it was made with events" in run("in --kind correlation --events none", status=1)
    run("in --kind correlation --events none --overwrite")
    assert "it was made with --events none" in run("in --kind correlation", status=1)


def test_events_on_another_clock_fail_unless_they_were_only_guessed(run):
    late = EVENTS.assign(onset=EVENTS.onset + 836)
    write_run(f"in/{NAME}_timeseries.tsv")
    write_events(f"in/{NAME}_events.tsv", late)
    assert "start of the session" in run("in --kind mi", status=1)
    write_run("loose/sub-01_ts_run_03.tsv")
    write_events("loose/sub-01_task-pain_run-03_events.tsv", late)
    assert "events that were found are not used" in run("loose --kind mi", out="a")
    write_events("loose/sub-01_task-pain_run-03_events.tsv")
    assert "matched by a guess" in run("loose --kind mi", out="b")
    assert only("b").settings["conditions"] == ["a", "b"]


@pytest.mark.parametrize("how", ["flag", "sidecar", "raw image"])
def test_volumes_dropped_from_the_start_move_the_onsets(run, how):
    sidecar = {"DummyScans": 12} if how == "sidecar" else {}
    write_run(f"study/derivatives/tool/{NAME}_timeseries.tsv", dropped=12, **sidecar)
    write_events(f"study/{NAME}_events.tsv")
    if how == "raw image":
        write_nifti(f"study/{NAME}_bold.nii.gz", np.zeros((2, 2, 2, 300), np.float32))
    flag = "--dropped-volumes 12" if how == "flag" else ""
    run(f"study/derivatives/tool --kind mi --condition a {flag}")
    assert only().settings["condition_volumes"] == 76  # volumes 8 to 11 of the first block are gone


def test_hcp_blocks_are_read_from_its_folder_of_evs(run):
    folder = "100307/MNINonLinear/Results/tfMRI_WM_LR"
    write_run(f"{folder}/tfMRI_WM_LR_parcels.tsv")
    for name, rows in {
        "2bk_body": [0, 4],
        "2bk_faces": [2],
        "0bk_body": [1],
        "2bk_cor": [0],
    }.items():
        np.savetxt(put(f"{folder}/EVs/{name}.txt"), [[EVENTS.onset[i], 20, 1] for i in rows])
    put(f"{folder}/EVs/Sync.txt").write_text("31.4\n")
    run(f"{folder}/tfMRI_WM_LR_parcels.tsv --kind mi --condition 2bk_body+2bk_faces")
    assert only().settings["conditions"] == ["0bk_body", "2bk_body", "2bk_faces"]
    assert only().settings["condition_volumes"] == 30


@pytest.fixture
def study(scratch):
    write_events("in/task-nback_events.tsv")
    for n in range(1, 7):
        write_run(f"in/sub-0{n}/func/sub-0{n}_task-nback_timeseries.tsv", n)
    write_run("in/sub-01/func/sub-01_task-rest_timeseries.tsv", 9)


@pytest.mark.slow
def test_each_condition_is_a_result_and_their_comparison_is_paired(run, cli, study):
    output = run("in --kind partial-correlation --neighbors 2 --condition a --condition b")
    assert "lack what was asked for: task-rest" in output and len(results()) == 12
    assert "group_task-nback_condition-b_test-randomeffects" in output
    assert pd.read_csv("out/summary.tsv", sep="\t").condition.tolist() == ["a", "b"] * 6
    assert "Each condition (a, b) was analysed" in next(Path("out").glob("*.html")).read_text()
    status, _, errors = cli("compare", "out", "--formula", "condition", "--out", "study")
    assert status == 0, errors
    [sidecar] = Path("study").glob("*relmat.json")
    assert json.loads(sidecar.read_text())["Settings"]["paired"]
    assert "They have a, b" in run("in --kind mi --condition c --subject 02", 1, "other")


def test_modulation_goes_from_a_folder_to_a_group(run, study):
    assert "give --contrast" in run("in --kind modulation", status=1)
    assert "6 subjects" in run("in --kind modulation --contrast a-b")
    report = next(Path("out").glob("*.html")).read_text()
    assert "The contrast was a-b" in report and "Cole MW" in report and "Λ-test" not in report
    assert "contrast was a-b, now a" in run("in --kind modulation --contrast a", status=1)


def test_a_table_of_inputs_names_the_events(run, study):
    run("in --dry-run --save-inputs table.tsv")
    assert (pd.read_csv("table.tsv", sep="\t").events == "in/task-nback_events.tsv").sum() == 6
    run("in --kind mi")
    assert "7 up to date" in run("--inputs table.tsv --kind mi")


def test_the_real_pain_files_are_run_as_they_are_with_a_warning(run, real_data):
    output = run(f"{real_data}/pain --subject 01 --t-r 2 --kind correlation --no-filter")
    assert "are not used" in output and "start of the session" in output


def test_the_raw_image_is_asked_wherever_the_events_came_from(run):
    path = f"study/derivatives/tool/{NAME}_timeseries.tsv"
    write_run(path, dropped=12)
    write_events(f"study/derivatives/tool/{NAME}_events.tsv")
    for name in ("bold.nii.gz", "events.tsv"):  # as macOS leaves them
        put(f"study/sub-01/func/._sub-01_task-nback_run-1_{name}").write_bytes(bytes(4096))
    assert "--dropped-volumes" in run("study/derivatives/tool --kind correlation")
    write_nifti(f"study/{NAME}_bold.nii.gz", np.zeros((2, 2, 2, 300), np.float32))
    assert "original scan has changed" in run("study/derivatives/tool --kind correlation")
    assert only().settings["dropped_volumes"] == 12
    with pytest.warns(fcstats.FcstatsWarning, match="12 volumes fewer"):
        fcstats.preprocess(fcstats.load_timeseries(path), events=EVENTS)
    Path(f"study/{NAME}_bold.nii.gz").unlink()
    assert "(up to date)" in run("study/derivatives/tool --kind correlation")


@pytest.mark.parametrize(("first_row", "expected"), [(0, None), (6, [12.0])])
def test_volumes_that_outliers_put_back_do_not_move_the_onsets(scratch, first_row, expected):
    gone = np.isin(np.arange(300), [0, 1, 2, 3, 4, 5, 90, 91])
    write_tsv(path := f"{NAME}_desc-denoiseScrubbing_timeseries.tsv", ar(300, 4)[~gone])
    counts = {
        "NumberOfVolumesDiscardedByMotionScrubbing": 2,
        "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 6,
    }
    write_json(Path(path).with_suffix(".json"), RepetitionTime=2, **counts)
    np.savetxt("outliers.txt", gone[first_row:], "%d")
    series = fcstats.load_timeseries(path, outliers="outliers.txt")
    assert series.history.get("start_times") == expected


def test_named_events_are_used_whatever_the_task_is_called(run):
    write_run("in/sub-01_task-eyes_timeseries.tsv")
    write_events("in/sub-01_task-eyes_events.tsv")
    assert "By its name this run is rest" in run("in --kind correlation", out="as_rest")
    run("in --kind correlation --events in/sub-01_task-eyes_events.tsv")
    assert rate(only().pvalue) < 0.15


def test_repeated_flags_lose_nothing_silently(run):
    write_run(f"in/{NAME}_timeseries.tsv")
    for name, own in EVENTS.groupby("trial_type"):
        np.savetxt(f"{name}.txt", np.c_[own.onset, own.duration, np.ones(8)])
    shown = run("in --events a.txt --events b.txt --trim 2 --trim=3 --dry-run")
    assert (
        "a × 8, b × 8" in shown and "--trim takes one value, so '3' is used, and not '2'" in shown
    )
    write_events("run-1_events.tsv"), write_events("run-2_events.tsv")
    assert "different runs" in run("in --events run-1_events.tsv --events run-2_events.tsv", 1)


def test_columns_of_the_events_are_named_and_remembered(run):
    write_run(f"in/{NAME}_timeseries.tsv")
    events = EVENTS.rename(columns={"trial_type": "kind"}).assign(gain=np.arange(16) % 3)
    write_events(f"in/{NAME}_events.tsv", events)
    flags = "--events-column kind --events-weights gain --kind modulation --contrast gain"
    assert "the slope on the weights of gain" in run(f"in {flags}")
    assert only().settings["conditions"] == ["a", "b", "gain"]
    run(f"in {flags} --dry-run --save-inputs table.tsv")
    assert "(up to date)" in run("--inputs table.tsv --kind modulation --contrast gain")
    assert "events_column was kind" in run("in " + flags.replace(" kind", " none"), status=1)


@pytest.mark.slow
def test_task_against_rest_needs_the_same_design_taken_out_of_both(run, cli):
    events = EVENTS[:6].assign(onset=EVENTS.onset[:6] * 0.9, trial_type=list("abcdef"))
    write_events("in/task-motor_events.tsv", events)
    for n in range(20):
        data = 1000 + ar(100, 4, n, memory=0) + ar(100, 1, n + 50, memory=0.8)
        write_tsv(f"in/sub-{n // 2}_task-{['motor', 'rest'][n % 2]}_timeseries.tsv", data)
    effects = []
    for out, flag in (("one", ""), ("both", "--events in/task-motor_events.tsv")):
        run(f"in --t-r 2 --low-pass 0 --kind correlation --compact {flag}", out=out)
        errors = cli("compare", out, "--formula=task", "--n-permutations=0", f"--out={out}/s")[2]
        assert ("response was removed where task = motor" in errors) == (not flag)
        effects.append(np.nanmean(only(f"{out}/s").effect))
    assert effects[0] > 0.1 > abs(effects[1])


def test_a_task_result_of_format_4_is_made_again_and_a_resting_one_is_not(run):
    write_run(f"in/{NAME}_timeseries.tsv")
    write_events(f"in/{NAME}_events.tsv")
    write_run("in/sub-01/func/sub-01_task-rest_timeseries.tsv", seed=1)
    run("in --kind correlation")
    for path in Path("out").glob("*relmat.json"):
        description = json.loads(path.read_text())
        write_json(path, **description | {"Run": description["Run"] | {"ReadBy": 4}})
    output = run("in --kind correlation")
    assert output.count("(up to date)") == output.count("read its input differently") == 1
