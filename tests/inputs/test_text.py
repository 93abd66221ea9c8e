import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fcstats import FcstatsWarning, load_timeseries
from fcstats.inputs.formats import decoding
from fcstats.inputs.tables.numeric import parse_text

VALUES = ar(12, 3).round(4)
LABELS = ["Précuneus", "V1", "Insula"]
FRAME = pd.DataFrame(VALUES, columns=LABELS)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
BODY = CLEAN.split("\n", 1)[1]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("données")

    def write_and_load(content, name="series.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_timeseries(folder / name, **options)

    return write_and_load


@given(
    separator=st.sampled_from([",", ";", "\t", "|", " ", "   ", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "# made by a tool", "Subject 12 at rest today", "% note"]),
    index=st.sampled_from([None, "time", "Volume", "Zeit"]),
    flags=st.sets(st.sampled_from(["comma", "quoted", "trailing", "gzip", "headless", "exponent"])),
)
def test_every_way_of_saving_gives_the_same_series(
    load, separator, encoding, ending, title, index, flags
):
    rows = [
        [f"{value:.6E}" if "exponent" in flags else f"{value:.4f}" for value in row]
        for row in VALUES
    ]
    rows = [LABELS, *rows]
    if index:
        rows = [[index if not t else f"{0.72 * t:.2f}", *row] for t, row in enumerate(rows)]
    if "comma" in flags and ("," not in separator or "quoted" in flags):
        rows = [[field.replace(".", ",") for field in row] for row in rows]
    if "quoted" in flags:
        rows = [[f'"{field}"' for field in row] for row in rows]
    lines = [
        separator.join(row) + separator * ("trailing" in flags)
        for row in rows["headless" in flags :]
    ]
    content = ending.join([title, *lines, ""]).encode(encoding)
    series = load(gzip.compress(content), "a.CSV.gz") if "gzip" in flags else load(content, "a.TXT")
    assert_array_equal(series.data, VALUES)
    assert "headless" in flags or series.labels == LABELS


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (FRAME.to_csv(), LABELS),
        (FRAME.to_csv(index_label=False), LABELS),
        (FRAME.set_axis([f"vol{i}" for i in range(12)]).to_csv(), LABELS),
        (FRAME.T.to_csv(), LABELS),
        (FRAME.T.to_csv(header=False), LABELS),
        (FRAME.set_axis([0, 1, 2], axis=1).to_csv(index=False), ["0", "1", "2"]),
        (FRAME.set_axis([0, 1, 2], axis=1).to_csv(), ["0", "1", "2"]),
        (FRAME.set_axis([2001, 17, 53], axis=1).to_csv(index=False), ["2001", "17", "53"]),
        (FRAME.assign(subject="s1")[["subject", *LABELS]].to_csv(index=False), LABELS),
        ("#1\t#2\t#3\r\n" + BODY.replace(",", "\t"), ["1", "2", "3"]),
        ("# a,b,c\n" + BODY, ["a", "b", "c"]),
        ("sep=,\nTitle,,\n,,\n" + CLEAN + ",,\n", LABELS),
        ("a,b,c\nau,au,au\n" + BODY, ["a", "b", "c"]),
        ("TR,0.72\na,b,c\n" + BODY, ["a", "b", "c"]),
        ("a,b,c\n-,-,-\n" + BODY, ["a", "b", "c"]),
        (FRAME.set_axis([1, 2, 3], axis=1).to_csv(index_label="time"), ["1", "2", "3"]),
        (FRAME.T.to_csv(index_label="region"), LABELS),
        ('"a, left",b c,ROI 3\n' + BODY.replace("-", "−"), ["a, left", "b c", "ROI 3"]),
    ],
)
def test_headers_and_extra_columns(load, content, labels):
    series = load(content)
    assert_array_equal(series.data, VALUES)
    assert series.labels == labels


def test_a_time_column_gives_the_tr(load):
    assert load(FRAME.set_axis(np.arange(12) * 0.72).to_csv(index_label="Time (s)")).t_r == 0.72
    assert load(FRAME.to_csv(index_label="time")).t_r is None


@pytest.mark.parametrize("spelling", ["n/a", "NA", "NaN", "", "#N/A", "null"])
@pytest.mark.parametrize("column", range(3))
def test_missing_regions_stay_in_place(load, spelling, column):
    frame = FRAME.assign(**{LABELS[column]: np.nan})
    series = load(frame.to_csv(index=False, na_rep=spelling))
    assert_array_equal(series.data, frame)
    assert series.labels == LABELS


def test_whole_numbers_keep_their_first_row(load, rng):
    counts = rng.integers(9000, 9999, (20, 4))
    assert_array_equal(load(pd.DataFrame(counts).to_csv(index=False, header=False)).data, counts)


def test_a_table_of_ramps_loses_no_row_or_column(load):
    ramps = np.arange(150).reshape(50, 3)
    assert_array_equal(load(pd.DataFrame(ramps).to_csv(index=False, header=False)).data, ramps)


def test_guesses_are_announced(load):
    with pytest.warns(FcstatsWarning, match="Windows-1252"):
        assert load(CLEAN.encode("cp1252")).labels == LABELS
    with pytest.warns(FcstatsWarning, match="repeats the labels a"):
        assert load("a,b,a\n" + BODY).labels == ["a", "b", "a (2)"]
    with pytest.warns(FcstatsWarning, match="rows on lines 14, 15"):
        load(CLEAN + ",,\n#1.5,2.5,3.5\n" + BODY)
    with pytest.warns(FcstatsWarning, match="index column has gaps"):
        load(FRAME.drop(5).to_csv())


def test_producers(load):
    rows = pd.DataFrame(VALUES.T, index=[3, 8, 9])
    assert_array_equal(
        load(rows.to_csv(sep="\t", index=False, header=False), "a_000.netts").data, VALUES
    )
    assert_array_equal(load(rows.to_csv(index=False, header=False), "a_meants.csv").data, VALUES)
    labelled = load(rows.to_csv(sep="\t", header=False), "a_000.netts")
    assert labelled.labels == ["3", "8", "9"] and labelled.data.shape == (12, 3)
    lines = ["File\tSub-brick\tMean_4  \tSigma_4  \tMean_7  \tSigma_7"]
    lines += [f"run.nii.gz\t{t}[?]\t{a}\t1.5\t{b}\t2.5" for t, (a, b, _) in enumerate(VALUES)]
    roistats = load("\n".join(lines), "a.1D")
    assert roistats.labels == ["4", "7"]
    assert_array_equal(roistats.data, VALUES[:, :2])
    with pytest.warns(FcstatsWarning, match="voxel coordinates"):
        assert_array_equal(
            load("4 5 6\n9 9 9\n2 2 3\n" + BODY.replace(",", " "), "a.txt").data, VALUES
        )


def test_hcp_ptn_files_hold_four_runs(tmp_path):
    path = tmp_path / "3T_HCP1200_MSMAll_d15_ts2" / "100206.txt"
    path.parent.mkdir()
    np.savetxt(path, ar(4800, 3), "%.5g")
    assert load_timeseries(path).run_lengths == (1200,) * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "no data"),
        ("a,b,c\n", "no row of numbers"),
        (CLEAN + "1.5,2", "Line 14 has 2 values.*truncated"),
        ("a,b,c\n1.5,2.5,3.5,4.5\n" + BODY, "Line 2 has 4 values"),
        ("1.5,2.5\n" + BODY, "Line 1 has 2 values"),
        ("1.5,2.5,oops\n" + BODY, "Line 1 holds 'oops'"),
        (CLEAN + "1.5,1_000,2\n", "'1_000'"),
        (CLEAN + "Total,3.5,2.5\n", "Line 14 holds 'Total'"),
        ("a,b,c,d,e\n" + BODY.replace("\n", ",1.5,2.5,3.5,4.5\n"), "header has 5 names"),
        ("a;b\n1,234.5;2.5\n3.5;1,100.2\n", "thousands"),
        ("a;b\n1,234;987\n998;1,100\n", "decimal marks or thousands"),
        ("a;b\n1.234,5;2.100,5\n1.234,5;1.100,2\n", "Line 2 holds .* thousands"),
        ("a,b,c\n#DIV/0!,1.5,2.5\n" + BODY, "Line 2 holds '#DIV/0!'"),
        ("12,oops,14\n11,12,13\n15,11,12\n", "Line 1 holds 'oops'"),
        ("a;b\n1,5;2,5\n3.5;1.5\n", "one decimal mark"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "truncated"),
        (FRAME.corr().to_csv(), "connectivity matrix"),
        ("trans_x,trans_y,csf\n" + BODY, "table of confounds"),
        ("1\n" * 2_000_100, "past the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_files_name_themselves_and_the_cause(load, content, message):
    with pytest.raises(ValueError, match=rf"series\.csv: .*{message}"):
        load(content)


def test_an_oversized_archive_is_refused(load, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(ValueError, match="past the limit"):
        load(gzip.compress(b"1.5,2.5\n" * 2**18))


EDITS = st.tuples(
    st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('019.,;-e\t\n"# nax/', max_size=3)
)


@given(st.lists(EDITS, max_size=4), st.none() | st.binary(max_size=60))
def test_fuzzed_files_load_or_give_a_message_of_ours(load, edits, noise):
    content = CLEAN
    for at, length, text in edits:
        content = content[:at] + text + content[at + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FcstatsWarning)
        try:
            assert load(content if noise is None else noise).data.ndim == 2
        except ValueError as error:
            assert "series.csv: " in str(error) and "damaged, or not" not in str(error)


def test_a_region_with_units_is_refused_but_a_time_with_units_is_set_aside(tmp_path):
    path, series = tmp_path / "series.csv", ar(40, 3).round(3)
    path.write_text("a,b,c\n" + "".join(f"{a},{b} mV,{c}\n" for a, b, c in series))
    with pytest.raises(ValueError, match=f"Line 2 holds '{series[0, 1]} mV'"):
        load_timeseries(path)
    rows = (f"{0.72 * i:.2f} s,{a},{b},{c}\n" for i, (a, b, c) in enumerate(series))
    path.write_text("time,a,b,c\n" + "".join(rows))
    assert load_timeseries(path).labels == ["a", "b", "c"]


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=6, max_size=6),
    st.sampled_from(["{!r}", "{:.20g}", "{:.25f}", "{:+.8E}"]),
    st.sampled_from(["\t", ",", " ", ";"]),
)
def test_plain_numbers_are_read_to_the_last_bit(numbers, form, separator):
    rows = [["0.25", "-1.5", "3.75"], *np.reshape([form.format(x) for x in numbers], (2, 3))]
    text = "\n".join(separator.join(row) for row in [LABELS, *rows])
    expected = [[float(cell) for cell in row] for row in rows]
    assert_array_equal(parse_text(text, "series").values, expected)
