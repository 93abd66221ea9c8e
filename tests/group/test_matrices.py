"""Matrices that other tools made."""

from itertools import combinations
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ar
from hypothesis import given
from hypothesis import strategies as st
from layouts import put, results, write_cifti, write_json, write_ptseries, write_tsv
from nilearn.connectome import ConnectivityMeasure, sym_matrix_to_vec
from numpy.testing import assert_allclose
from scipy.io import savemat

import fcstats
from fcstats import FcstatsWarning, load_matrices
from fcstats._messages import DeclinedError
from fcstats.inputs.matrices.edge_tables import edges_in

NAMES, IDS = ["L-V1", "R-V1", "L-MT", "R-MT", "PCC 2"], [f"{n:02}" for n in range(1, 13)]
SCANS = [ar(80, 5, seed, memory=0.3, shared=0.4) for seed in range(12)]
R = np.array([np.corrcoef(scan.T) for scan in SCANS])
EYE, UPPER = np.eye(5, dtype=bool), np.triu_indices(5, 1)
Z = np.where(EYE, np.inf, np.arctanh(np.where(EYE, 0, R)))
PEOPLE = pd.DataFrame({"participant_id": IDS, "group": ["a", "b"] * 6, "age": np.arange(12) % 5})
pytestmark = pytest.mark.usefixtures("scratch")


def each(write):
    for subject, r, z in zip(IDS, R, Z, strict=True):
        write(subject, r, z)
    return "in"


def labelled(path, matrix, corner="Node", sep="\t"):
    frame = pd.DataFrame(matrix, NAMES, NAMES)
    frame.to_csv(put(Path(path)), sep=sep, index_label=corner, na_rep="n/a")


def xcpd(subject, r, z):
    start = f"in/sub-{subject}/func/sub-{subject}_task-rest"
    for name in ("_run-1", ""):  # the second joins the runs
        labelled(f"{start}{name}_seg-A_stat-pearsoncorrelation_relmat.tsv", r if name else r / 2)
    write_json(Path(f"{start}_run-1_seg-A_stat-pearsoncorrelation_relmat.json"), Weighted=True)
    write_tsv(Path(f"{start}_run-1_seg-A_stat-mean_timeseries.tsv"), SCANS[0], NAMES)
    write_tsv(Path(f"{start}_run-1_motion.tsv"), np.full((80, 1), 0.25), ["framewise_displacement"])


def giga(subject, r, z):
    write_json(Path("in/meas-PearsonCorrelation_relmat.json"), Measure="Pearson correlation")
    name = f"sub-{subject}_task-rest_seg-A_meas-PearsonCorrelation_desc-denoiseSimple_relmat.tsv"
    write_tsv(Path(f"in/sub-{subject}/func/{name}"), r, list("01234"))


def halfpipe(subject, r, z):
    start = f"in/sub-{subject}/func/task-rest/sub-{subject}_task-rest_feature-corr_atlas-A"
    np.savetxt(put(Path(f"{start}_desc-correlation_matrix.tsv")), r, delimiter="\t")
    np.savetxt(f"{start}_desc-covariance_matrix.tsv", 7 * r, delimiter="\t")


def pconn(subject, r, z):
    write_ptseries(Path("a.ptseries.nii"), SCANS[0])
    parcels = nib.load("a.ptseries.nii").header.get_axis(1)
    write_cifti(Path(f"in/sub-{subject}.pconn.nii"), np.where(EYE, 7.2543, z), parcels, parcels)


def saved(name, write):
    write(name)
    return name


def hdf5(name):
    with h5py.File(name, "w") as file:
        for subject, r in zip(IDS, R, strict=True):
            file[f"sub-{subject}/fc"] = r


def conn(name):
    extra = np.concatenate([Z, np.ones((12, 5, 1))], axis=2)
    names = {"names": np.array(NAMES, object), "names2": np.array([*NAMES, "Grey"], object)}
    values = np.moveaxis(np.where(np.isinf(extra), np.nan, extra), 0, 2)
    savemat(name, {"Z": values, "SE": np.ones((12, 6)), "DOF": np.ones(12), **names})


def cells(name):
    held = np.empty((12, 1), object)
    held[:, 0] = list(R)
    savemat(name, {"fc": held, "subjects": np.arange(1.0, 13)})


def edge_table(link="-"):
    columns = [f"{a}{link}{b}" for a, b in combinations(NAMES, 2)]
    return pd.concat([PEOPLE, pd.DataFrame(R[:, UPPER[0], UPPER[1]], columns=columns)], axis=1)


SOURCES = {
    "XCP-D": lambda: each(xcpd),
    "giga_connectome": lambda: each(giga),
    "HALFpipe": lambda: each(halfpipe),
    "pconn": lambda: each(pconn),
    "text of z": lambda: each(lambda s, r, z: labelled(f"in/sub-{s}_cor.csv", z, "", ",")),
    "one triangle": lambda: each(lambda s, r, z: np.save(put(Path(f"in/sub-{s}.npy")), np.triu(r))),
    "npz": lambda: saved("a.npz", lambda x: np.savez(x, fc=R, subjects=IDS, labels=NAMES)),
    "mat": lambda: saved("a.mat", lambda x: savemat(x, {"fc": R.T, "ids": np.array(IDS, object)})),
    "cells": lambda: saved("a.mat", cells),
    "HDF5": lambda: saved("a.h5", hdf5),
    "CONN": lambda: saved("resultsROI_Condition001.mat", conn),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_matrices(source):
    cohort = load_matrices(SOURCES[source]())
    assert_allclose(cohort.to_array(), R, atol=1e-6)
    assert list(map(int, cohort.subjects)) == list(range(1, 13))
    assert (cohort.labels == NAMES) == (source in ("XCP-D", "text of z", "npz", "CONN"))
    assert np.isnan(cohort[0].pvalue).all()
    if source == "XCP-D":
        assert set(cohort.summary.mean_fd) == {0.25} and set(cohort.summary.scan) == {"run-1"}


@pytest.mark.parametrize("link", ["-", " -- ", "_", "~"])
@pytest.mark.parametrize("form", ["frame", "a.csv", "a.xlsx"])
def test_a_table_with_an_edge_in_each_column(link, form):
    table = edge_table(link)
    if form != "frame":
        (table.to_csv if "csv" in form else table.to_excel)(form, index=False)
    source = table if form == "frame" else form
    with pytest.raises(ValueError, match="could hold correlations or Fisher's z.*scale='r'"):
        load_matrices(source)
    cohort = load_matrices(source, scale="r")
    assert_allclose(cohort.to_array(), R)
    assert (cohort.labels, cohort.subjects) == (NAMES, IDS)


@given(
    st.lists(
        st.from_regex(r"[LR][-_][a-c]{1,2}(_[1-3])?", fullmatch=True), min_size=4, unique=True
    ),
    st.sampled_from(["-", "--", " -> ", "|"]),
)
def test_any_names_are_found_again_in_their_edges(names, link):
    pairs = list(combinations(names, 2))
    found = edges_in(["id", "mean-fd", *(link.join(pair) for pair in pairs)])
    assert list(found.values()) == pairs


def test_nilearns_output_and_what_has_to_be_asked():
    measure = ConnectivityMeasure(kind="correlation", standardize="zscore_sample")
    square = measure.fit_transform(SCANS)
    assert_allclose(load_matrices(sym_matrix_to_vec(square.copy())).to_array(), square)
    vectors = sym_matrix_to_vec(R, discard_diagonal=True)
    with pytest.raises(ValueError, match="nothing shows their order.*triangle='lower'"):
        load_matrices(vectors, scale="r")
    assert_allclose(load_matrices(vectors, scale="r", triangle="lower").to_array(), R)
    assert_allclose(
        load_matrices(Z[:, UPPER[0], UPPER[1]].T, scale="z", triangle="upper").to_array(), R
    )
    assert_allclose(load_matrices(np.moveaxis(R[:5], 0, 2)).to_array(), R[:5])  # by its symmetry
    with pytest.raises(ValueError, match="any axis could count the scans"):
        load_matrices(R[:5], "gc")
    with pytest.raises(ValueError, match="Nothing says whose these 12 matrices are"):
        fcstats.compare(load_matrices(R), PEOPLE, "group", "group")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.array([np.cov(scan.T) for scan in SCANS]), {}, "diagonal varies"),
        (R + np.tri(5, k=-1) / 9, {}, "Matrix 1: It is not symmetric"),
        (np.where(EYE, 0, 3 * R + 1), {"scale": "r"}, "scale='r' is wrong"),
        (np.where(EYE, 1, 3 * R + 1), {}, "a diagonal of 1, as r has, but values beyond 1"),
        (R, {"subjects": IDS[1:]}, "11 entries for 12 matrices"),
        (R.reshape(2, 6, 5, 5), {}, "a stack has three axes"),
        ([R[0], R[1, :4, :4]], {}, "of one size"),
        (SCANS[0], {}, "If it is a time series"),
    ],
)
def test_what_is_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        load_matrices(source, **options)


def test_a_folder_of_mixed_scales_and_other_files():
    each(lambda s, r, z: labelled(f"in/sub-{s}.txt", z if s == "03" else r))
    PEOPLE.to_csv("in/participants.tsv", sep="\t")
    np.savetxt("in/coordinates.txt", SCANS[0][:5, :3])
    with pytest.warns(FcstatsWarning) as said:
        assert_allclose(load_matrices("in").to_array(), R)
    assert "coordinates.txt" in str(said[0].message) and "sub-03" in str(said[1].message)
    Path("in/sub-05.txt").write_text(Path("in/sub-05.txt").read_text()[:-30])
    with pytest.raises(ValueError, match="sub-05.txt"):
        load_matrices("in")


def test_a_comparison_equals_that_of_the_series_and_statsmodels(run, cli):
    for subject, scan in zip(IDS, SCANS, strict=True):
        write_tsv(Path(f"series/sub-{subject}_timeseries.tsv"), scan, NAMES)
    run("series --t-r 2 --no-filter --kind correlation")
    stack = fcstats.load_cohort("out").to_array()
    np.save("stack.npy", stack)
    PEOPLE.to_csv("people.csv", index=False)
    Path("names.txt").write_text("\n".join(NAMES))
    model = "--participants people.csv --formula group+age --term group --n-permutations 99"
    assert "--subject-list" in cli(*f"compare stack.npy {model} --out a".split())[2]
    imported = "stack.npy --subject-list people.csv --labels names.txt"
    for source, out in (("out", "a"), (imported, "b")):
        assert cli(*f"compare {source} {model} --out {out}".split())[0] == 0
    [ours], [theirs] = results("a").values(), results("b").values()
    assert theirs.labels == NAMES
    for method in ("bh", "max-t", "nbs"):
        assert_allclose(theirs.qvalue(method), ours.qvalue(method))
    design = sm.add_constant(np.column_stack([PEOPLE.group == "b", PEOPLE.age]).astype(float))
    fitted = sm.OLS(np.arctanh(stack[:, 0, 1]), design).fit(cov_type="HC2")
    assert_allclose(
        [theirs.effect[0, 1], theirs.statistic[0, 1]], [fitted.params[1], fitted.tvalues[1]]
    )
    assert cli(*f"group {imported} --out c".split())[0] == 0
    [ours], [theirs] = results("out/group").values(), results("c").values()
    assert_allclose(theirs.pvalue, ours.pvalue)
    status, _, said = cli(*f"group {imported} --share 0.5 --out d".split())
    assert status == 1 and "has no p-values" in said
    assert (
        cli(*f"compare {imported} {model} --measure degree --density 0.4 --out e".split())[0] == 0
    )


def test_what_needs_a_scans_own_test_is_declined():
    cohort = load_matrices(R, subjects=IDS, labels=NAMES)
    one, information = cohort[0], load_matrices(-np.log1p(-(R**2) * ~EYE) / 2, "mi", IDS)
    for call in (
        one.qvalue,
        one.to_graph,
        lambda: one.to_graph(0.05, density=0.3),
        lambda: fcstats.group_connectivity(cohort, "combined"),
        lambda: fcstats.group_connectivity(information, "random effects"),
        lambda: fcstats.compare(information, PEOPLE, "group", "group"),
    ):
        with pytest.raises(DeclinedError, match="no p-values|does not say by how much"):
            call()
    kept = one.to_matrix(density=0.3)[UPPER]
    assert_allclose(np.sort(np.abs(kept))[-4:], [0, *np.sort(np.abs(R[0][UPPER]))[-3:]])
    assert "not tested" in fcstats.plotting.plot_matrix(one).axes[0].get_title()
    assert repr(fcstats.load_connectivity(one.save("saved"))) == repr(one)


@pytest.mark.parametrize("source", ["HALFpipe", "pconn", "npz", "mat", "CONN", "text of z"])
def test_run_names_the_route(source, run):
    assert "give them to compare or group" in run(f"{SOURCES[source]()} --t-r 2", status=1)


def test_real_matrices(real_data):
    with pytest.warns(FcstatsWarning, match="hold Fisher's z"):
        cohort = load_matrices(real_data / "kirby/matrices")
    assert len(cohort) == 12 and set(cohort.summary.session) == {"1", "2"}
    assert cohort.labels[0] == "SFG_L" and np.nanmax(cohort.to_array()) == 1
    assert len(load_matrices(real_data / "giga_connectome").labels) == 100
