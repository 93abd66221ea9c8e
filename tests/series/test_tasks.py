"""Events, the evoked response, conditions and modulation, in Python."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ar, assert_rate, blocks, evoked, rate, task_events
from hypothesis import given
from hypothesis import strategies as st
from layouts import put
from scipy import linalg

import fcstats
from fcstats._messages import collect_notices
from fcstats.series.conditions import in_condition
from fcstats.stats.axis import TimeAxis
from fcstats.stats.projection import Covariance, samples_lost

pytestmark = pytest.mark.filterwarnings("error::fcstats.FcstatsWarning")
T_R, EVENTS = 2.0, task_events()


def task_run(seed=0, n_regions=30, events=EVENTS):
    return 1000 + ar(300, n_regions, seed, memory=0.4) + evoked(events, 300, n_regions)


def cleaned(data, events=EVENTS, **options):
    return fcstats.preprocess(data, T_R, events=events, **options)


def coupled_in_a(seed=0):
    """Region 1 follows region 0 while the condition a shows."""
    data, times = task_run(seed, 6), np.arange(300) * T_R
    onsets = EVENTS.onset[EVENTS.trial_type == "a"].to_numpy()
    during = ((times[:, None] > onsets + 5) & (times[:, None] < onsets + 25)).any(axis=1)
    data[:, 1] += 1.5 * during * ar(300, 6, seed, memory=0.4)[:, 0]
    return data


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["correlation", "gc", "lag", "partial correlation"])
def test_regions_that_only_respond_to_one_task_are_not_connected(kind):
    results = [fcstats.connectivity(cleaned(task_run(seed)), kind) for seed in range(8)]
    assert 0.035 < np.mean([rate(result.pvalue) for result in results]) < 0.065


def test_left_in_the_response_connects_them():
    series = fcstats.preprocess(task_run(), T_R, low_pass=None)
    assert rate(fcstats.connectivity(series, "correlation").pvalue) > 0.3


@pytest.mark.parametrize("options", [{}, {"trim": 7}, {"sample_mask": blocks(300, 0.2)}])
def test_onsets_stay_right_under_trimming_and_censoring(options):
    response = evoked(EVENTS, 300, 4)
    series = cleaned(response, **options)
    assert np.nanstd(series.data) < 0.06 * response.std()
    whole, trim = in_condition(cleaned(task_run()), "a").sample_mask, options.get("trim", 0)
    expected = (whole & options.get("sample_mask", True))[trim : 300 - trim]
    assert (in_condition(cleaned(task_run(), **options), "a").sample_mask == expected).all()


def test_a_condition_is_its_events_five_seconds_later():
    volumes = np.flatnonzero(in_condition(cleaned(task_run()), "a").sample_mask)
    assert volumes[:11].tolist() == [*range(8, 18), 44]  # from 10 + 5 s, and from 82 + 5 s


def test_events_that_come_after_trimming_still_count_from_the_first_volume():
    trimmed = fcstats.preprocess(task_run(), T_R, None, None, trim=5)
    assert np.flatnonzero(in_condition(cleaned(trimmed), "a").sample_mask)[0] == 3


def test_a_resampled_series_keeps_its_clock():
    series = cleaned(task_run(), low_pass=0.1, resample=True)
    assert series.task[0].times[[0, -1]] == pytest.approx([1.5, 596.5])
    assert in_condition(series, "a").sample_mask.mean() == pytest.approx(80 / 300, abs=0.02)


def test_each_pooled_run_has_its_own_events():
    later = EVENTS.assign(onset=EVENTS.onset + 10)
    runs = [evoked(EVENTS, 300, 4), evoked(later, 300, 4)]
    pooled = cleaned(runs, [EVENTS, later], allow_similar_runs=True)
    assert pooled.data.std() < 0.06 * runs[0].std()
    apart = [cleaned(task_run(0)), cleaned(task_run(1, events=later), later)]
    assert fcstats.connectivity(apart, "mi", condition="b").settings["condition_volumes"] == 160
    with pytest.raises(ValueError, match="2 runs, and events has the events of 1"):
        cleaned([task_run(0), task_run(1)])
    with pytest.warns(fcstats.FcstatsWarning, match="no events for run 2"):
        cleaned([task_run(0), task_run(1)], [EVENTS, None])


def test_a_task_has_no_low_pass_unless_one_is_given():
    assert (cleaned(task_run()).high_pass, cleaned(task_run()).low_pass) == (0.01, None)
    assert cleaned(task_run(), low_pass=0.08).low_pass == 0.08


def test_the_cost_is_one_for_each_random_regressor_and_less_for_a_repeating_design(rng):
    def cost(regressors):
        left = Covariance.after_removing(linalg.orth(regressors), np.eye(300)[0], np.arange(300))
        return samples_lost([left], TimeAxis.of(300))

    assert cost(rng.normal(size=(300, 30))) == pytest.approx(30, rel=0.1)
    assert 5 < cost(np.eye(30)[np.arange(300) % 30]) < 20


def test_the_cost_comes_off_the_degrees_of_freedom():
    series = cleaned(task_run())
    result = fcstats.connectivity(series, "correlation")
    single = fcstats.correlation(*series.data[:, :2].T, n_confounds=result.settings["task_dof"])
    assert 0 < result.settings["task_dof"] < result.settings["task_regressors"]
    assert result.pvalue[0, 1] == pytest.approx(single.pvalue, rel=1e-4)


def test_confounds_that_another_tool_removed_are_still_seen():
    nuisance = linalg.orth(np.c_[ar(150, 30, 9), np.ones(150)])
    data = ar(150, 200, memory=0.4)
    series = cleaned(data - nuisance @ (nuisance.T @ data), EVENTS[:8], high_pass=None)
    result = fcstats.connectivity(series, "correlation")
    assert result.settings["dof_adjustment"]["confound_share"] < 0.85
    assert 0.035 < rate(result.pvalue) < 0.065


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"onset": EVENTS.onset + 836}, "start of the session"),
        ({"onset": EVENTS.onset * 1000}, "milliseconds"),
        ({"duration": 20_000}, "milliseconds"),
        ({"duration": -1}, "negative"),
        ({"onset": "soon"}, "plain number"),
    ],
)
def test_events_that_cannot_be_this_run_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        cleaned(task_run(), EVENTS.assign(**change))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("mi", {"condition": "c"}, "no condition 'c'. They have a, b"),
        ("modulation", {"contrast": "a - c"}, "The events have a, b"),
        ("modulation", {}, "give contrast or modulator"),
        ("mi", {"contrast": "a"}, "is for kind='modulation'"),
        ("modulation", {"modulator": np.ones(300)}, "constant"),
        ("modulation", {"modulator": np.arange(299)}, "one value for each volume"),
        ("modulation", {"modulator": np.eye(300)[5]}, "Too few volumes"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(kind, options, message):
    with pytest.raises(ValueError, match=message):
        fcstats.connectivity(cleaned(task_run()), kind, **options)


def test_a_condition_needs_events_and_a_baseline_must_exist():
    with pytest.raises(ValueError, match="Give them to preprocess"):
        fcstats.connectivity(ar(300, 3), "mi", condition="a")
    filled = pd.DataFrame({"onset": np.arange(-30, 600, 30), "duration": 30})
    series = cleaned(task_run(), filled.assign(trial_type=np.resize(["a", "b"], 21)))
    assert fcstats.connectivity(series, "modulation", contrast="a - b").dof[0, 1] > 10
    with pytest.raises(ValueError, match="no baseline"):
        fcstats.connectivity(series, "modulation", contrast="a")


def test_close_events_are_no_conditions_of_their_own():
    fast = pd.DataFrame({"onset": np.arange(0, 580, 2.5), "duration": 0})
    series = cleaned(task_run(), fast.assign(trial_type=np.resize(list("abbaab"), len(fast))))
    with pytest.warns(fcstats.FcstatsWarning, match="also show b"):
        fcstats.connectivity(series, "correlation", condition="a")
    sparse = cleaned(task_run(), fast[::8])
    with pytest.raises(ValueError, match="Leads in the condition task are declined"):
        fcstats.connectivity(sparse, "lag", condition="task")


def test_tables_files_and_three_column_folders_are_read_alike(scratch):
    expected = cleaned(task_run()).data
    EVENTS.to_csv("events.tsv", sep="\t", index=False)
    EVENTS.to_csv("events.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    for name, own in EVENTS.groupby("trial_type"):
        np.savetxt(put(f"EVs/{name}.txt"), np.c_[own.onset, own.duration, np.ones(len(own))])
    for name, text in {"Sync.txt": "12.3\n", "errors.txt": "", "misses.txt": "0 0 0\n"}.items():
        put(f"EVs/{name}").write_text(text)
    for events in ("events.tsv", "events.csv", scratch / "EVs"):
        assert cleaned(task_run(), events).data == pytest.approx(expected)


def test_no_trial_type_zero_durations_and_missing_cells_are_ordinary(scratch):
    rows = ["onset\tduration\trt", "n/a\tn/a\t1", *(f"{t}\t0\tn/a" for t in range(-4, 500, 17))]
    put("events.tsv").write_text("\n".join([*rows, "520\tn/a\t2"]))
    [run] = cleaned(task_run(), "events.tsv").task
    assert (run.events.conditions, len(run.events), run.events.duration.max()) == (["task"], 31, 0)
    numbered = EVENTS.assign(trial_type=[1, 2, np.nan, 2] * 4)
    assert cleaned(task_run(), numbered).task[0].events.conditions == ["1", "2", "task"]


def test_a_condition_and_modulation_find_the_coupling_and_its_size():
    series = cleaned(coupled_in_a())
    a, b = (fcstats.connectivity(series, "correlation", condition=name) for name in "ab")
    change = fcstats.connectivity(series, "modulation", contrast="a - b")
    assert a.pvalue[0, 1] < 1e-6 and b.pvalue[0, 1] > 0.01
    assert list(change.to_graph().edges) == [("0", "1")]
    assert change.statistic[0, 1] == pytest.approx(a.statistic[0, 1] - b.statistic[0, 1], rel=0.5)
    reversed_ = fcstats.connectivity(series, "modulation", contrast="b - a")
    assert reversed_.statistic[0, 1] == pytest.approx(-change.statistic[0, 1])


def test_modulation_is_the_slope_of_the_influence_on_r(rng):
    (x, y), modulator = ar(200, 2, shared=0.5).T, rng.normal(size=200)
    x, y = (x - x.mean()) / x.std(), (y - y.mean()) / y.std()
    influence = x * y - np.mean(x * y) * (x**2 + y**2) / 2
    fit = sm.OLS(influence, sm.add_constant(modulator)).fit()
    usual = fcstats.modulation(x, y, modulator, test="f")
    assert usual.statistic == pytest.approx(fit.params[1])
    assert usual.pvalue == pytest.approx(fit.pvalues[1], abs=0.01)


@given(st.integers(0, 1000), st.booleans(), st.floats(1e-6, 1e6))
def test_the_matrix_equals_the_single_test_in_any_unit(seed, gaps, unit):
    data, modulator = ar(160, 3, seed), ar(160, 1, seed + 1)[:, 0]
    if gaps:
        modulator[~blocks(160, 0.2, seed)] = np.nan
    series = fcstats.TimeSeries(data, run_lengths=[90, 70])
    with collect_notices():  # a few regions start high together by chance
        result = fcstats.connectivity(series, "modulation", modulator=modulator * unit)
    single = fcstats.modulation(data[:, 2], -data[:, 0], modulator, run_lengths=[90, 70])
    assert result.statistic[0, 2] * unit == pytest.approx(-single.statistic, abs=1e-9)
    assert result.pvalue[0, 2] == pytest.approx(single.pvalue, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("noisier", [0, 0.7])
def test_modulation_holds_for_connected_regions_that_get_noisier(noisier):
    during = np.arange(400) % 50 < 12
    pairs = (ar(400, 2, s, shared=0.5) * (1 + noisier * during[:, None]) for s in range(600))
    assert_rate(np.array([fcstats.modulation(*pair.T, during).pvalue for pair in pairs]))


def test_modulation_allows_for_the_response_having_been_removed():
    events = EVENTS[:8].assign(duration=26)
    runs = (cleaned(ar(150, 30, seed, memory=0.7), events) for seed in range(12))
    found = [fcstats.connectivity(run, "modulation", contrast="a - b").pvalue for run in runs]
    assert 0.03 < np.mean(list(map(rate, found))) < 0.06


def test_a_modulator_may_still_have_the_trimmed_volumes(rng):
    series, pupil = fcstats.preprocess(ar(200, 3), T_R, trim=5), rng.normal(size=200)
    whole, cut = (
        fcstats.connectivity(series, "modulation", modulator=x) for x in (pupil, pupil[5:-5])
    )
    assert whole.pvalue[0, 1] == cut.pvalue[0, 1]


def test_groups_of_conditions_and_of_modulation():
    people = [cleaned(coupled_in_a(seed)) for seed in range(8)]
    results = [fcstats.connectivity(x, "correlation", condition=c) for x in people for c in "ab"]
    paired = fcstats.compare(results, None, "condition", "condition", np.arange(16) // 2, "id", 0)
    assert paired.settings["paired"] and paired.qvalue()[0, 1] < 0.01 and paired.effect[0, 1] < 0
    with pytest.warns(fcstats.FcstatsWarning, match="different conditions are averaged"):
        fcstats.group_connectivity(results)
    changes = [fcstats.connectivity(x, "modulation", contrast="a - b") for x in people]
    assert fcstats.group_connectivity(changes).qvalue()[0, 1] < 0.01
    changes[3] = fcstats.connectivity(people[3], "modulation", contrast="a")
    with pytest.raises(ValueError, match="one contrast at a time"):
        fcstats.group_connectivity(changes)


def test_a_paired_test_of_information_warns_of_unequal_conditions():
    events = EVENTS.assign(trial_type=list("aaab") * 4)
    people = [cleaned(task_run(seed, 4, events), events) for seed in range(8)]
    results = [fcstats.connectivity(x, "mi", condition=c) for x in people for c in "ab"]
    with pytest.warns(fcstats.FcstatsWarning, match="conditions of one length"):
        fcstats.compare(results, None, "condition", "condition", np.arange(16) // 2, "id", 0)


def test_the_design_and_the_results_are_kept(scratch):
    joblib.dump(cleaned(task_run()), "series.joblib")
    series = joblib.load("series.joblib")
    result = fcstats.connectivity(series, "modulation", contrast="a  -  b")
    opened = fcstats.load_connectivity(result.save("out"))
    assert opened.settings["modulated_by"] == "a - b"
    assert opened.pvalue == pytest.approx(result.pvalue, nan_ok=True)
    saved = {fcstats.connectivity(series, "mi", condition=name).save("out") for name in "ab"}
    assert len(saved) == 2
    with pytest.raises(ValueError, match="not this series' own"):
        replace(series, data=series.data[:100], sample_mask=None, run_lengths=None)
