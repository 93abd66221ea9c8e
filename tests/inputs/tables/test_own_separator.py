"""A table that is well formed is read by its own rules, and nothing in it is lost silently."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from hypothesis import example, given
from hypothesis import strategies as st

import fcstats
from fcstats.inputs.formats.label_tables import read_label_table
from fcstats.inputs.tables.named import read_cells

WORD = st.sampled_from(["0", "2", "17", "1.5", "back", "go", "V1", "l'a", '"x"', '5"', "a,b", "e"])
NAME = st.lists(WORD, min_size=1, max_size=4).map(" ".join)
HEADING = st.tuples(st.sampled_from(["name", "ROI", '"left"']), NAME).map(" ".join)
FORMATS = st.sampled_from([(".tsv", "\t"), (".csv", ","), (".txt", "\t")])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@st.composite
def tables(draw):
    header = draw(st.lists(HEADING | st.just("onset"), min_size=2, max_size=4, unique=True))
    row = st.lists(NAME, min_size=len(header), max_size=len(header))
    return [header, *draw(st.lists(row, min_size=1, max_size=6))]


@given(tables(), FORMATS, st.booleans())
@example(
    [["onset", "duration", "trial_type"], *[["10.0", "20.0", "0 back"]] * 5], (".tsv", "\t"), 1
)
@example([["name"], ["1 a"], ["2 b"]], (".csv", ","), False)
@example([["participant_id"], ["Ann Lee"], ["Bo Li"]], (".tsv", "\t"), True)
def test_what_pandas_writes_reads_back_equal(folder, rows, form, has_header):
    path = folder / f"table{form[0]}"
    pd.DataFrame(rows[1:], columns=rows[0]).to_csv(path, sep=form[1], index=False)
    assert read_cells(path, has_header=has_header).rows == rows


@given(st.lists(HEADING, min_size=2, max_size=5, unique=True), FORMATS)
def test_a_series_keeps_any_names(folder, names, form):
    path, values = folder / f"series{form[0]}", ar(40, len(names))
    pd.DataFrame(values, columns=names).to_csv(path, sep=form[1], index=False)
    series = fcstats.load_timeseries(path)
    assert series.labels == names and series.data == pytest.approx(values)


@pytest.mark.parametrize("separator", ["\t", ","])
def test_a_separator_at_the_start_of_every_line_is_no_region(scratch, separator):
    lines = ("".join(f"{separator}{x:.5f}" for x in row) for row in ar(50, 4))
    (scratch / "series.1D").write_text("\n".join(lines))
    assert fcstats.load_timeseries("series.1D").data == pytest.approx(ar(50, 4), abs=1e-5)


def test_names_that_cannot_be_matched_are_not_dropped_silently(scratch):
    np.savetxt("series.txt", ar(50, 3), header="Left V1 Right V1 Left M1", comments="")
    with pytest.warns(fcstats.FcstatsWarning, match="6 words do not match the 3 columns"):
        fcstats.load_timeseries("series.txt")


def test_a_table_of_numbers_does_not_replace_real_names(scratch):
    pd.DataFrame(ar(50, 4), columns=["pcc", "mpfc", "v1", "mt"]).to_csv("series.csv", index=False)
    pd.DataFrame({"roi": [1, 2, 3, 4], "network": list("ddvv")}).to_csv("nets.csv", index=False)
    series = fcstats.load_timeseries("series.csv", labels="nets.csv")
    assert (series.labels, series.networks) == (["pcc", "mpfc", "v1", "mt"], list("ddvv"))


@pytest.mark.parametrize(
    "columns",
    [
        {"center of mass": [" (-1.5;2;3)", "(4;5;6)"]},
        {"MNI coordinates": ["[-1.5, 2, 3]", "4 5 6"]},
        {"centroid_x": [-1.5, 4], "centroid_y": [2, 5], "centroid_z": [3, 6]},
        {"x_pos": [-1.5, 4], "y_pos": [2, 5], "z_pos": [3, 6]},
    ],
)
def test_coordinates_in_other_layouts(scratch, columns):
    overlaps = ['["Angular_L": 0.49]["Temporal_L": 0.45]', '["None": 0.91]']
    pd.DataFrame({"ROI number": [1, 2], **columns, "AAL": overlaps}).to_csv("a.csv", index=False)
    table = read_label_table(scratch / "a.csv")
    assert table.coords.tolist() == [[-1.5, 2, 3], [4, 5, 6]] and table.names is None


def test_coordinates_that_cannot_be_read_are_named(scratch):
    pd.DataFrame({"name": ["a", "b"], "peak": ["1/2/3", "4/5/6"]}).to_csv("a.csv", index=False)
    with pytest.warns(fcstats.FcstatsWarning, match="no coordinates could be read from peak"):
        read_label_table(scratch / "a.csv")


@pytest.mark.parametrize("more", [{}, {"name": list("abcd")}])
def test_networks_may_be_numbers(scratch, more):
    table = pd.DataFrame({"CC200_Region": [1, 2, 3, 4], "Yeo7_Network": [7, 1, 7, 2], **more})
    table.to_csv("a.csv", index=False)
    assert read_label_table(scratch / "a.csv").networks == ["7", "1", "7", "2"]


@pytest.mark.parametrize("title", ["A study of memory\n", "Timing{0}{0}\n", "Study 2\nRun 1\n"])
@pytest.mark.parametrize(("suffix", "mark"), [(".tsv", "\t"), (".csv", ",")])
def test_titles_do_not_hide_the_separator(tmp_path, title, suffix, mark):
    rows = [["onset", "duration", "trial_type"], ["10.5", "20", "0 back"], ["50", "20", "2 back"]]
    path = tmp_path / f"events{suffix}"
    path.write_text(title.format(mark) + "\n".join(map(mark.join, rows)) + "\n")
    assert read_cells(path).rows == rows
