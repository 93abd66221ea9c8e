"""What a participants table, its sessions files and a formula are taken to say."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from layouts import put

import fcstats
from fcstats import FcstatsWarning

PEOPLE = [f"0{n}" for n in range(1, 9)]
SCORES = np.random.default_rng(0).uniform(0, 30, (8, 2)).round(1)


def features(index):
    return pd.DataFrame(ar(len(index), 2, memory=0), index=index)


def compared(table, formula, index):
    term = formula.split()[0]
    return fcstats.compare_features(features(index), table, formula, term, n_permutations=0)


@pytest.fixture
def visits(scratch):
    for n, scores in zip(PEOPLE, SCORES, strict=True):
        table = pd.DataFrame({"session_id": ["ses-01", "ses-02"], "score": scores})
        table.to_csv(put(f"sub-{n}/sub-{n}_sessions.tsv"), sep="\t", index=False)
    return pd.MultiIndex.from_product([PEOPLE, ["01", "02"]])


@pytest.mark.parametrize(
    "table",
    [
        {"participant_id": range(1, 9)},
        {"participant_id": np.repeat(PEOPLE, 2), "session": [1, 2] * 8},
    ],
)
def test_sessions_files_are_matched_as_loosely_as_the_table(visits, table):
    pd.DataFrame(table).to_csv("participants.tsv", sep="\t", index=False)
    whole = visits.to_frame(name=["participant_id", "session"]).assign(score=SCORES.ravel())
    expected = compared(whole.reset_index(drop=True), "score", visits)
    assert compared("participants.tsv", "score", visits).equals(expected)


@pytest.mark.parametrize("content", ["", "score\n3\n"])
def test_a_bad_sessions_file_matters_only_if_it_is_needed(visits, content):
    table = pd.DataFrame({"participant_id": PEOPLE, "group": list("ab") * 4})
    table.to_csv("participants.tsv", sep="\t", index=False)
    put("sub-02/sub-02_sessions.tsv").write_text(content)
    assert compared("participants.tsv", "group", visits).equals(compared(table, "group", visits))
    with pytest.raises(ValueError, match="sub-02_sessions.tsv"):
        compared("participants.tsv", "score", visits)


@pytest.mark.parametrize("name", ["Site", "SITE_ID", "ScannerCode"])
def test_a_site_that_is_fitted_as_a_slope_is_warned_of(name):
    table = pd.DataFrame({"participant_id": range(24), "dx": [0, 1] * 12, name: [1, 3, 5] * 8})
    with pytest.warns(FcstatsWarning, match=rf"Write C\({name}\)"):
        compared(table, f"dx + {name}", range(24))
    assert compared(table, f"dx + C({name})", range(24)).pvalue.notna().all()


def test_a_numbered_condition_is_a_name():
    def tested(names, formula="condition"):
        index = pd.MultiIndex.from_product([PEOPLE, names], names=["subject", "condition"])
        return compared(None, formula, index)

    assert tested(["1", "2", "10"]).pvalue.equals(tested(["a", "b", "c"]).pvalue)
    assert "rises with" in tested(["1", "2", "10"], "center(condition)").attrs["description"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a * b*c*d*e*f*g*h*i*j", "8 variables in one interaction"),
        ("a + (a+b+c+d+e+f+g+h+i+j)**9", "8 variables in one interaction"),
        ("a * b*c*d*e*f*g", "8 for a formula of 128 terms"),
    ],
)
def test_an_oversized_formula_is_refused(formula, message):
    table = pd.DataFrame(ar(8, 10), columns=list("abcdefghij")).assign(participant_id=PEOPLE)
    with pytest.raises(ValueError, match=message):
        compared(table, formula, PEOPLE)
