"""The whole connectome, networks and regions; standardised effects; and the answer in words."""

from itertools import permutations, product
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ar
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats.power import TTestIndPower

import fcstats
from fcstats.stats import blocks
from fcstats.stats.clusters import Grouping, Rows
from fcstats.stats.regression import fit
from fcstats.stats.whitening import ConnectomeViews

N, NETWORKS = 12, np.repeat(["x", "y", "z"], 4)
LABELS = [f"r{number}" for number in range(N)]


def statistic_of(values, term, nuisance, rows):
    test = blocks.BlockTest(term, nuisance, rows, 50, np.random.default_rng(0))
    view = test.standardized(values, fit(values, term, nuisance, rows=rows))
    return test.statistics([test.sums(view, 50)])[0, 0], test, view


def test_two_groups_give_the_statistic_of_chen_and_qin(rng):
    """The two differ by a factor that depends only on the groups' sizes."""
    term, ratios = np.repeat([1.0, 0], [6, 14])[:, None], []
    for n_responses in (3, 5, 40, 300):  # past the kernel, and through it
        values = rng.normal(size=(20, n_responses)) * (1 + 2 * term) + term
        a, b = np.split(values / values.std(axis=0) / 20**0.5, [6])
        within = (np.mean([u @ v for u, v in permutations(x, 2)]) for x in (a, b))
        expected = sum(within) - 2 * np.mean([u @ v for u, v in product(a, b)])
        found = statistic_of(values, term, np.ones((20, 1)), Rows.independent(20))[0]
        ratios.append(found / (expected * 6 * 14 / 20))
    assert_allclose(ratios, ratios[0], rtol=1e-4)
    assert 0.85 < ratios[0] < 1


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 3), st.booleans())
def test_the_statistic_equals_a_plain_double_loop(seed, n_columns, size, within):
    rng, n = np.random.default_rng(seed), 24
    clusters, within = Grouping(np.arange(n) // size), within and size > 1
    rows = Rows(clusters if within else Grouping(np.arange(n)), clusters, within)
    term, values = rng.normal(size=(n, n_columns)), rng.normal(size=(n, 9))
    nuisance = np.column_stack([np.ones(n), rng.normal(size=n)])
    covariates = np.hstack([nuisance, np.eye(n // size)[clusters.codes] * within])
    h = np.eye(n) - covariates @ np.linalg.pinv(covariates)
    left = h @ values / np.linalg.norm(h @ values, axis=0)
    kernel = np.array([[left[i] @ left[j] for j in range(n)] for i in range(n)])
    pairs = [(i, j) for i, j in product(range(n), repeat=2) if i // size == j // size]
    own = np.array([np.outer(h[i], h[j]).ravel() for i, j in pairs]).T
    kernel -= (own @ np.linalg.lstsq(own, kernel.ravel(), rcond=1e-9)[0]).reshape(n, n)
    x = linalg.orth(h @ term)
    expected = sum(x[i] @ x[j] * kernel[i, j] for i, j in product(range(n), repeat=2))
    found, test, view = statistic_of(values, term, nuisance, rows)
    assert_allclose(found, expected, atol=1e-4)
    if n_columns == 1:
        x *= np.sign(x.T @ term)
        assert_allclose(test.scores(view, test.sums(view, 0)), kernel @ x[:, 0], atol=1e-4)


@pytest.mark.parametrize("mirror", [1, -1, None])
def test_whitening_equals_the_formula(mirror, rng):
    cube = rng.normal(size=(6, 6, 9)) + rng.normal(size=(6, 1, 9))
    cube = (cube + (mirror or 0) * cube.swapaxes(0, 1)) * ~np.eye(6, dtype=bool)[..., None]
    mask = np.triu(np.ones((6, 6), bool), 1) if mirror else ~np.eye(6, dtype=bool)
    columns = np.where(mask, np.cumsum(mask).reshape(6, 6) - 1, -1)
    columns = np.maximum(columns, columns.T) if mirror else columns
    edges = np.vstack([cube[mask], np.zeros(9)]).astype(np.float32)
    views, people = ConnectomeViews(edges, columns, mirror, map), np.moveaxis(cube, 2, 0)

    def whitener(products, some):
        c = products / np.sqrt(np.outer(*[np.diag(products)] * 2))
        return linalg.fractional_matrix_power(c[some, some] / 2 + np.eye(6)[some, some] / 2, -0.5)

    def assert_alike(view, expected):
        assert_allclose(view, expected.T / np.linalg.norm(expected, axis=0)[:, None], atol=1e-5)

    of_sources, of_targets = sum(d @ d.T for d in people), sum(d.T @ d for d in people)
    a, b = slice(2, 6), slice(0, 2)
    expected = whitener(of_sources, a) @ people[:, a, b] @ whitener(of_targets, b)
    assert_alike(views.of_block(np.arange(2, 6), np.arange(2))[1], expected.reshape(9, -1))
    outgoing = people[:, 3] @ whitener(of_targets, slice(None))
    assert_alike(views.of_region(3)[1][:5], np.delete(outgoing, 3, axis=1))


def test_a_fitted_tail_goes_past_the_flips_but_not_past_its_floor(rng):
    statistics = rng.chisquare(10, size=(1, 400, 1001))
    statistics[..., 0] = stats.chi2.isf(1e-4, 10)
    assert 0.5e-4 < np.median(blocks.evidence(statistics, 0).pvalue) < 2e-4
    assert blocks.evidence(statistics, 1 / 2000).pvalue.min() == 1 / 2000
    assert blocks.evidence(statistics).pvalue.min() == 1 / 1001


def cohort_of(z, subjects=None):
    """Each of (people, N, N) is Fisher's z of one scan."""
    z = (z + z.swapaxes(1, 2)) / 2**0.5 / 10
    subjects = range(len(z)) if subjects is None else subjects
    places = np.random.default_rng(0).uniform(-50, 50, (N, 3))
    cohort = fcstats.load_matrices(z * ~np.eye(N, dtype=bool), subjects=subjects, scale="z")
    return [x.with_labels(LABELS, networks=NETWORKS, coords=places) for x in cohort]


def people_of(n, share=0.5):
    group = np.where(np.arange(n) < share * n, "patient", "control")
    return pd.DataFrame({"participant_id": range(n), "group": group, "age": np.arange(n) % 7})


def planted(seed, n=60, size=0.5):
    z = np.random.default_rng(seed).normal(size=(n, N, N))
    z[: n // 2, :4, 4:8] += size * 2**0.5 * np.array([1, -1, 1, -1])  # so its mean is unchanged
    return z


@pytest.fixture(scope="module")
def study():
    cohort = cohort_of(planted(0, size=0.7))
    return fcstats.compare(cohort, people_of(60), "group + age", "group", n_permutations=999, rng=0)


def test_an_effect_is_found_where_it_is(study):
    whole, networks, regions = map(study.findings.get, ("connectome", "networks", "regions"))
    assert whole.pvalue.item() <= 0.002 and whole.effect.item() > 1
    kept = networks[networks.pvalue_fwe <= 0.05]
    assert (len(networks), [*kept.source, *kept.target, *kept.n_edges]) == (6, ["x", "y", 16])
    assert list(regions.region) == LABELS and list(regions.network) == list(NETWORKS)
    assert regions.qvalue[:8].median() < 0.05 < regions.qvalue[8:].min()
    assert_allclose(regions.qvalue, stats.false_discovery_control(regions.pvalue))
    assert study.conclusion.startswith("The connectome as a whole differs with group")
    assert "1 of the 6 pairs of networks is kept at a false discovery rate" in study.conclusion
    edges = study.to_edge_table()
    assert (edges.source_network[3], edges.target_network[3]) == ("x", "y")
    assert edges.target_z[3] == study.coords[4, 2]


@pytest.mark.parametrize("compact", [False, True])
def test_findings_are_saved_whole(study, compact, tmp_path):
    loaded = fcstats.load_connectivity(study.save(tmp_path, compact=compact))
    for level, table in study.findings.items():
        pd.testing.assert_frame_equal(loaded.findings[level], table)
    assert_allclose(loaded.standardized_effect, study.standardized_effect)
    assert loaded.conclusion == study.conclusion
    assert len(list(tmp_path.glob("*_findings.tsv"))) == (0 if compact else 4)
    assert list(loaded.with_labels(LABELS[::-1]).findings["regions"].region) == LABELS[::-1]


def test_a_study_of_format_5_opens():
    [sidecar] = (DATA / "format_5").glob("*.json")
    findings = fcstats.load_connectivity(sidecar).findings
    assert set(findings) == {"connectome", "scores", "networks", "regions"}


def test_the_levels_leave_the_edges_and_the_threads_leave_the_levels(study, monkeypatch):
    cohort, asked = cohort_of(planted(0, size=0.7)), {"n_permutations": 999, "rng": 0}
    alone = fcstats.compare(cohort, people_of(60), "group + age", "group", **asked, n_jobs=1)
    pd.testing.assert_frame_equal(alone.findings["regions"], study.findings["regions"])
    monkeypatch.setattr("fcstats.group.compare.tested_levels", lambda *arguments: {})
    without = fcstats.compare(cohort, people_of(60), "group + age", "group", **asked)
    assert_allclose(without.qvalue("max-t"), study.qvalue("max-t"))


def test_a_noisier_small_group_does_not_look_different(rng):
    term, intercept, found = 1.0 * (np.arange(50) < 10)[:, None], np.ones((50, 1)), []
    for _ in range(300):
        values = rng.normal(size=(50, 200)) * (1 + term)
        test = blocks.BlockTest(term, intercept, Rows.independent(50), 99, rng)
        view = test.standardized(values, fit(values, term, intercept))
        found.append(blocks.evidence(test.statistics([test.sums(view, 99)])[:, None]).pvalue)
    assert 0.015 < np.mean(np.array(found) <= 0.05) < 0.085


@pytest.mark.slow
def test_the_whole_effect_is_what_the_pattern_shows_in_new_people():
    def effect(seed, size):
        cohort = cohort_of(planted(seed, size=size))
        study = fcstats.compare(cohort, people_of(60), "group", "group", n_permutations=9, rng=0)
        return study.findings["connectome"].effect.item()

    # Of 66 edges, 16 differ by δ. An estimated pattern then separates new people by this much.
    expected = 16 * 0.25 / np.sqrt(16 * 0.25 + 66 * 4 / 60)
    assert 0.75 * expected < np.mean([effect(seed, 0.5) for seed in range(25)]) < 1.08 * expected
    assert np.mean([effect(seed, 0) for seed in range(25)]) < 0.1


def test_standardised_effects_and_their_intervals(rng):
    people, values = people_of(40, 0.4), rng.normal(size=(40, 3000))
    people["dose"] = 5 * (people.group == "patient")
    people["score"] = rng.normal(size=40)

    def ask(values, formula, term, table=people, index=None):
        features = pd.DataFrame(values, index)
        return fcstats.compare_features(features, table, formula, term, n_permutations=0)

    def covers(table, truth):
        return ((table.standardized_low < truth) & (truth < table.standardized_high)).mean()

    shifted = values + 0.8 * (people.dose > 0).to_numpy()[:, None]
    pooled = stats.ttest_ind(shifted[:16], shifted[16:]).statistic * np.sqrt(1 / 16 + 1 / 24)
    for term in ("group", "dose"):
        table = ask(shifted, term, term)
        assert_allclose(table.standardized_effect, pooled)
    assert 0.935 < covers(table, 0.8) < 0.97
    assert (table.standardized_low > 0).equals(table.low > 0)
    table = ask(values, "score + age", "score")
    design = np.column_stack([np.ones(40), people.age])
    x, y = (v - design @ np.linalg.lstsq(design, v)[0] for v in (people.score, values[:, 0]))
    assert_allclose(table.standardized_effect[0], np.corrcoef(x, y)[0, 1])
    assert 0.935 < covers(table, 0) < 0.97
    visits = pd.MultiIndex.from_product([range(20), ["a", "b"]], names=["subject", "session"])
    changes = values[1::2] - values[::2]
    table = ask(values, "session", "session", None, visits)
    assert_allclose(table.standardized_effect, changes.mean(axis=0) / changes.std(axis=0, ddof=1))
    levels = people.assign(level=np.array(list("abcd"))[np.arange(40) % 4])
    table = ask(values + (levels.level == "a").to_numpy()[:, None], "level", "level", levels)
    assert covers(table, np.sqrt(3 / 19)) > 0.92


def test_a_study_that_finds_nothing_first_says_what_it_could_have_found():
    cohort = cohort_of(planted(1, size=0))
    study = fcstats.compare(cohort, people_of(60), "group", "group", n_permutations=0)
    expected = TTestIndPower().solve_power(nobs1=30, alpha=0.05 / 66, power=0.8)
    assert_allclose(study.settings["detectable_effect"], expected, rtol=0.01)
    assert study.conclusion.startswith("This study finds nothing. With these 60 people")
    assert f"Cohen's d of {expected:.2f}" in study.conclusion and study.findings == {}


def test_chosen_regions_are_a_study_of_their_own():
    cohort, people = cohort_of(planted(0)), people_of(60)
    chosen = fcstats.compare(cohort, people, "group", "group", rng=0, regions=["y", "r1"])
    some = [1, 4, 5, 6, 7]
    cut = fcstats.load_matrices(
        [x.statistic[np.ix_(some, some)] for x in cohort], subjects=range(60)
    )
    expected = fcstats.compare(cut, people, "group", "group", rng=0)
    assert chosen.labels == [LABELS[i] for i in some]
    for method in ("bh", "max-t"):
        assert_allclose(chosen.qvalue(method), expected.qvalue(method))
    assert_allclose(chosen.findings["regions"].pvalue, expected.findings["regions"].pvalue)
    assert fcstats.plotting.plot_edge(chosen, cohort, people).axes
    numbered = [x.with_labels(networks=[f"r{i // 4}" for i in range(N)]) for x in cohort]
    for results, regions, message in [
        (cohort, "r1", "is only one"),
        (cohort, ["r 10"], "Did you mean r10.*networks are x, y, z"),
        (numbered, ["r1"], "Write region:r1 or network:r1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fcstats.compare(results, people, "group", "group", regions=regions)
    asked = {"n_permutations": 0, "regions": ["network:r1"]}
    assert fcstats.compare(numbered, people, "group", "group", **asked).labels == LABELS[4:8]


@pytest.mark.filterwarnings("ignore::fcstats.FcstatsWarning")
def test_what_would_not_hold_its_level_is_declined():
    people, asked = people_of(24), {"n_permutations": 19, "rng": 0}
    scans = [ar(100 if n < 12 else 300, 4, n, memory=0.3) for n in range(24)]
    for kind, is_declined in (("gc", True), ("correlation", False)):
        results = [fcstats.connectivity(scan, kind, order=1) for scan in scans]
        study = fcstats.compare(results, people, "group", "group", range(24), **asked)
        assert study.findings["regions"].pvalue.isna().all() == is_declined
        assert ("because the scans' length or smoothness" in study.conclusion) == is_declined
    alone = people_of(24, 0.01)
    study = fcstats.compare(results, alone, "group", "group", range(24), **asked, variance="equal")
    assert study.findings["connectome"].declined.item() == "too few people decide the effect"


@pytest.mark.parametrize("kind", ["lag", "gc"])
def test_a_directed_kind_does_not_depend_on_the_order_of_its_regions(kind):
    def findings(order):
        scans = (pd.DataFrame(ar(120, 6, n, memory=0.3), columns=LABELS[:6]) for n in range(14))
        results = [fcstats.connectivity(scan.iloc[:, order], kind, order=1) for scan in scans]
        results = [x.with_labels(networks=[NETWORKS[2 * i] for i in order]) for x in results]
        study = fcstats.compare(
            results, people_of(14), "group", "group", range(14), "participant_id", 99, 0
        )
        assert not (study.to_frame("standardized_low") > study.to_frame("standardized_effect")).any(
            axis=None
        )
        return study.findings

    first, second = findings([0, 1, 2, 3, 4, 5]), findings([5, 0, 3, 2, 1, 4])
    assert len(first["networks"]) == (9 if kind == "gc" else 6)
    assert_allclose(first["connectome"].evidence, second["connectome"].evidence, atol=1e-3)
    assert_allclose(
        first["regions"].evidence, second["regions"].sort_values("region").evidence, atol=1e-3
    )


def test_each_seed_gets_the_test_of_its_whole_map(tmp_path):
    def maps(n):
        x = ar(80, 40, n, memory=0.2)
        x[:, 2:20] += 0.25 * (n < 10) * x[:, :1]
        image = nib.Nifti1Image(x.T[:, None, None], np.eye(4))
        seeds = {"a": (0, 0, 0), "b": (39, 0, 0)}
        return fcstats.seed_map(image, seeds, 2, radius=0, high_pass=None, low_pass=None)

    study = fcstats.compare(map(maps, range(20)), people_of(20), "group", "group", range(20), rng=0)
    whole = fcstats.load_connectivity(study.save(tmp_path)).findings["connectome"]
    assert list(whole.seed) == ["a", "b"] and whole.pvalue[0] < 0.001
    assert whole.evidence[0] > whole.evidence[1]
    assert "Where a map differs as a whole, that says" in study.conclusion  # not of the last seed


@pytest.mark.slow
def test_the_terminal_and_the_report_begin_with_the_answer(cli, scratch):
    for number, result in enumerate(cohort_of(planted(0, size=0.7))):
        result.save("in", name=f"sub-{number}", compact=True)
    people_of(60).to_csv("people.csv", index=False)
    command = [
        "compare",
        "in",
        "--participants",
        "people.csv",
        "--formula",
        "group",
        "--out",
        "study",
    ]
    status, said, _ = cli(*command)
    assert status == 0 and "The connectome as a whole differs" in said.splitlines()[1]
    page = next(Path("study").glob("*.html")).read_text("utf-8")
    assert page.index("as a whole differs") < page.index("<nav>") and "Chen SX" in page
    for text in ("scores on the pattern", "each pair of networks", "Regions, on a glass brain"):
        assert text in page[page.index("<img") :]
    assert "None of the 6 edges" in cli(*command, "--regions", "z")[1]
