"""What any release dumped with joblib still loads and works."""

import inspect

import joblib
import numpy as np
import pytest
from helpers import DATA, assert_same_result
from numpy.testing import assert_allclose
from sklearn.base import clone

import fcstats

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(params=sorted(DATA.glob("dumps/*.joblib")), ids=lambda path: path.stem)
def objects(request):
    return joblib.load(request.param)


@pytest.mark.parametrize("kind", ["mutual information", "tangent"])
def test_estimators(objects, kind):
    measure, scans = objects[kind], objects["scans"]
    assert_allclose(measure.transform(scans), objects[f"{kind} output"], atol=1e-9)
    assert_allclose(clone(measure).fit_transform(scans), objects[f"{kind} output"], atol=1e-6)
    assert kind in repr(measure) and measure.get_params()["neighbors"] is None
    assert len(objects["mutual information"].significance(scans)) == 3


def test_series_and_results(objects, tmp_path):
    result = objects["result"]
    again = fcstats.connectivity(objects["series"], "gc", order=1)
    assert isinstance(result, fcstats.Connectivity)
    assert_allclose(result.pvalue, again.pvalue, rtol=1e-4)
    assert_allclose(result.null_mean, again.null_mean, rtol=1e-4)
    assert_same_result(fcstats.load_connectivity(result.save(tmp_path)), result)
    assert list(result.to_node_table(None).network) == ["x", "x", "y"]
    assert 0 < objects["single test"].pvalue < 1


def public_functions():
    found = {name: getattr(fcstats, name) for name in fcstats.__all__}
    simulators = vars(fcstats.simulate).items()
    found |= {x: f for x, f in simulators if getattr(f, "__module__", "") == "fcstats.simulate"}
    return {name for name, x in found.items() if inspect.isfunction(x) and name[0] != "_"}


def test_the_newest_dump_has_what_every_public_function_returns():
    newest = joblib.load(max(DATA.glob("dumps/*.joblib")))
    assert set(newest["returned"]) == public_functions()


def test_everything_that_was_returned_is_whole(objects, monkeypatch):
    monkeypatch.chdir(DATA / "dumps")  # a cohort points to its files
    assert len(objects["returned"]) >= 20
    for found in objects["returned"].values():
        assert repr(found)
        if type(found).__module__.startswith("fcstats"):
            for name in {*dir(found), *getattr(found, "__dataclass_fields__", ())}:
                assert name.startswith("_") or hasattr(found, name)


@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_a_cohort(version, monkeypatch):
    monkeypatch.chdir(DATA / "dumps")
    objects = joblib.load(f"format_{version}.joblib")
    cohort = objects["returned"]["load_cohort"]
    assert_allclose(cohort.to_array(), [np.corrcoef(scan.T) for scan in objects["scans"][:2]])
    assert cohort.subjects == list(cohort[:].summary.subject) == ["0", "1"]
    assert fcstats.group_connectivity(cohort).settings["n_subjects"] == 2


def test_a_comparison(tmp_path):
    study = joblib.load(DATA / "dumps/format_2.joblib")["comparison"]
    assert study.adjusted_means == {} and "group" in study.description
    loaded = fcstats.load_connectivity(study.save(tmp_path))
    assert np.array_equal(loaded.qvalue("max-t"), study.qvalue("max-t"), equal_nan=True)


@pytest.mark.parametrize("version", [3, 4])
def test_seed_maps_and_neighbours(version, tmp_path):
    objects = joblib.load(DATA / f"dumps/format_{version}.joblib")
    assert_allclose(objects["map"].pvalue.get_fdata(), objects["map pvalue"])
    loaded = fcstats.load_connectivity(objects["map"].save(tmp_path, name="a"))
    assert_allclose(loaded.pvalue.get_fdata(), objects["map pvalue"], 1e-6)
    scan = fcstats.TimeSeries(objects["scans"][0], list("abc"))
    again = fcstats.connectivity(scan, "partial correlation", neighbors=objects["neighbors"])
    assert again.given("a", "b") == objects["direct"].given("a", "b")
