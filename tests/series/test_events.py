"""What a table of events means: its conditions, its weights, and its clock."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar, evoked, rate, task_events
from layouts import put
from scipy import stats

import fcstats
from fcstats import FcstatsWarning
from fcstats._messages import code_of, collect_notices

EVENTS = task_events()
ONSETS = np.arange(10.0, 1170, 30)
WEIGHTS = np.random.default_rng(0).permutation(np.resize([-1.0, -0.5, 0, 0.5, 1.0], ONSETS.size))
TRIALS = pd.DataFrame({"onset": ONSETS, "duration": 12.0, "trial_type": "trial"})
JITTERED = pd.DataFrame(
    {"onset": 12 + np.cumsum(np.random.default_rng(1).uniform(14, 26, 27)), "duration": 2.0}
)


def cleaned(data, events, **options):
    return fcstats.preprocess(100 + data, 2, events=events, **options)


def codes(function, *arguments, **options):
    with collect_notices() as said:
        function(*arguments, **options)
    return set(map(code_of, said))


def following(weights):
    lags = np.arange(600)[:, None] * 2.0 - ONSETS
    return (stats.gamma.cdf(lags, 6) - stats.gamma.cdf(lags - 12, 6)) @ (weights + 0 * ONSETS)


def coupled():
    """Regions 0 and 1 are coupled alike in every trial, and 2 and 3 by its weight."""
    x = np.random.default_rng(2).normal(size=(600, 4))
    for first, r in ((0, 0.7 * following(1)), (2, 0.7 * following(WEIGHTS))):
        x[:, first + 1] = np.sqrt(1 - r**2) * x[:, first + 1] + r * x[:, first]
    return x


def modulation(events, contrast, **options):
    series = cleaned(coupled(), events, **options)
    return fcstats.connectivity(series, "modulation", contrast=contrast)


@pytest.mark.parametrize("offset", [0, 3])
def test_weights_give_a_slope_however_they_are_written(scratch, offset):
    weights = WEIGHTS + offset
    np.savetxt(put("one/gain.txt"), np.c_[ONSETS, 12 + 0 * ONSETS, weights])
    np.savetxt(put("two/gain.txt"), np.c_[ONSETS, 12 + 0 * ONSETS, weights])
    np.savetxt(put("two/trial.txt"), np.c_[ONSETS, 12 + 0 * ONSETS, 1 + 0 * ONSETS])
    found = [
        modulation("one", "gain"),
        modulation("two", "gain"),
        modulation(TRIALS.assign(modulation=weights), "trial"),
        modulation(TRIALS.assign(gain=weights), "gain", events_weights="gain"),
    ]
    for result in found:
        assert list(result.to_graph().edges) == [("2", "3")] and result.settings["weighted"]
        assert result.statistic[2, 3] == pytest.approx(found[0].statistic[2, 3], abs=0.005)
    assert found[0].statistic[2, 3] == pytest.approx(0.7, abs=0.15)
    plain = modulation("two", "trial")
    assert list(plain.to_graph().edges) == [("0", "1")] and "weighted" not in plain.settings
    ignored = modulation(TRIALS.assign(modulation=weights), "trial", events_weights="none")
    assert ignored.statistic[0, 1] == modulation(TRIALS, "trial").statistic[0, 1]
    with pytest.raises(ValueError, match="weights vary in only one"):
        fcstats.group_connectivity([found[2], ignored])


def test_the_response_that_follows_the_weights_is_removed():
    data = ar(600, 20, memory=0.3) + 3 * following(WEIGHTS)[:, None]
    with pytest.warns(FcstatsWarning, match="column gain is not used"):
        left_in = cleaned(data, TRIALS.assign(gain=WEIGHTS))
    removed = cleaned(data, TRIALS.assign(gain=WEIGHTS), events_weights="gain")
    assert np.median(np.corrcoef(left_in.data.T)) > 0.4
    assert rate(fcstats.connectivity(removed, "correlation").pvalue) < 0.09
    assert fcstats.connectivity(removed, "mi", condition="trial").settings["condition"] == "trial"


def test_another_column_can_name_the_conditions():
    data, events = ar(300, 4), EVENTS.rename(columns={"trial_type": "Stim Type"})
    with pytest.warns(FcstatsWarning, match="events_column='stim_type'"):
        cleaned(data, events)
    named = cleaned(data, events, events_column="stim_type")
    assert np.array_equal(named.data, cleaned(data, EVENTS).data)
    assert cleaned(data, events, events_column="none").task[0].events.conditions == ["task"]
    with pytest.raises(ValueError, match="names 'stim', but the events have"):
        cleaned(data, events, events_column="stim")


def test_an_event_that_is_listed_twice_counts_once():
    with pytest.warns(FcstatsWarning, match="counts once"):
        twice = modulation(pd.concat([TRIALS, TRIALS]), "trial")
    assert twice.statistic[0, 1] == modulation(TRIALS, "trial").statistic[0, 1]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (EVENTS.assign(trial_type=["Face", "face"] * 8), "differ only in case"),
        (pd.concat([EVENTS, EVENTS.assign(onset=EVENTS.onset + 3)]), "overlap each other"),
        (EVENTS.assign(onset=EVENTS.onset - 220), "6 events miss it"),
        (EVENTS.assign(onset=EVENTS.onset / 2, duration=10), "may be in volumes"),
        (EVENTS.assign(onset=EVENTS.onset / 60, duration=1 / 3), "may be in minutes"),
        (EVENTS[:3], "only the first 17% of the run. Check that they are in seconds"),
    ],
)
def test_doubtful_events_are_warned_of(events, message):
    with collect_notices() as said:
        cleaned(ar(300, 4), events)
    assert any(message in text for text in said)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (EVENTS.assign(onset=EVENTS.onset - 990), "No event reaches it"),
        (pd.concat([EVENTS.assign(run=1), EVENTS.assign(run=2)]), "column run holds 1, 2"),
        (pd.DataFrame({"onset": np.arange(20_001) / 50, "duration": 0}), "limit of 20,000"),
    ],
)
def test_events_that_cannot_be_right_are_refused(events, message):
    with pytest.raises(ValueError, match=message):
        cleaned(ar(300, 4), events)


def test_a_column_of_runs_may_number_the_blocks_of_one():
    assert len(cleaned(ar(300, 4), EVENTS.assign(run=np.arange(16) // 4)).task[0].events) == 16


def test_no_file_of_a_folder_is_dropped_silently(scratch):
    for number, name in enumerate(["Synchronous.txt", "cue.TXT", "._cue.txt", "probe.1D"]):
        np.savetxt(put(f"evs/{name}"), [[10 + 30 * number + 140 * i, 10, 1] for i in range(4)])
    with pytest.warns(FcstatsWarning, match="and not probe.1D"):
        assert cleaned(ar(300, 4), "evs").task[0].events.conditions == ["Synchronous", "cue"]


def test_a_file_that_marks_volumes_is_no_list_of_events(scratch):
    np.savetxt("task.1D", np.eye(3)[np.arange(300) // 10 % 3], "%d")
    with pytest.raises(ValueError, match="mark volumes"):
        cleaned(ar(300, 4), "task.1D")


@pytest.mark.parametrize("n_cut", [5, -4])
def test_a_wrong_clock_is_named_with_the_count_that_mends_it(scratch, n_cut):
    data = 100 + ar(300, 20, memory=0.3) + evoked(JITTERED, 300, 20)
    events = JITTERED.assign(onset=JITTERED.onset + 2 * min(n_cut, 0))
    np.save("run.npy", data[max(n_cut, 0) :])
    with pytest.warns(FcstatsWarning, match=f"dropped_volumes={n_cut} "):
        fcstats.preprocess(fcstats.load_timeseries("run.npy", 2), events=events)
    mended = fcstats.load_timeseries("run.npy", 2, dropped_volumes=n_cut)
    series = fcstats.preprocess(mended, events=events)
    assert rate(fcstats.connectivity(series, "correlation").pvalue) < 0.09


def test_onsets_in_volumes_are_seen_in_the_data_when_they_cover_most_of_the_run():
    data = ar(400, 20, memory=0.3) + evoked(JITTERED, 400, 20, 1.4)
    in_volumes = JITTERED.assign(onset=JITTERED.onset / 1.4)
    with pytest.warns(FcstatsWarning, match="multiply the onsets and durations by 1.4"):
        fcstats.preprocess(100 + data, 1.4, events=in_volumes)


def test_a_task_that_ends_early_is_believed_if_the_data_show_it():
    events = JITTERED[:12]
    assert not codes(cleaned, ar(300, 20, memory=0.3) + evoked(events, 300, 20), events)


@pytest.mark.parametrize("shift", [0, 12])
def test_a_weak_response_is_placed_by_the_cohort(shift):
    events = JITTERED.assign(onset=JITTERED.onset + shift)
    scans = (ar(300, 12, seed, 0.3) + 0.12 * evoked(JITTERED, 300, 12) for seed in range(14))
    results = [fcstats.connectivity(cleaned(x, events), "correlation") for x in scans]
    found = codes(fcstats.group_connectivity, results)
    assert ("cohort-events-shifted" in found) == bool(shift)
