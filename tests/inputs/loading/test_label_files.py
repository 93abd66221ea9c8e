from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from layouts import results, write_nifti
from numpy.testing import assert_array_equal

from fcstats import FcstatsWarning, load_timeseries

XYZ = np.array([[-10.5, 20, 3], [10.5, 20, 3], [0, -50.5, 30], [-40, 2, -8]])
NAMES, NETWORKS = ["Insula", "V1", "PCC", "Amygdala"], ["Sal", "Vis", "Sal", "Vis"]


@pytest.fixture(autouse=True)
def series(scratch):
    np.save("scan.npy", ar(100, 4))


def load(*files):
    for name, text in files:
        Path(name).write_text(text, encoding="utf-8")
    return load_timeseries("scan.npy", labels=[name for name, _ in files])


def lines(form, above=""):
    rows = enumerate(zip(XYZ, NAMES, NETWORKS, strict=True), start=1)
    return above + "".join(form.format(*p, key=k, name=a, net=b) + "\n" for k, (p, a, b) in rows)


@pytest.mark.parametrize(
    ("name", "text", "labels"),
    [
        ("a.node", lines("{} {} {} 1 2.5 {name}", "# six columns\n"), NAMES),
        ("a.node", lines("{}\t{}\t{}\t1\t2.5\t{name}"), NAMES),
        ("a.node", lines("{} {} {} 1 2.5 -"), list("0123")),
        ("a.txt", lines("{} {} {} {name}"), NAMES),
        ("a.txt", lines("{} {} {}"), list("0123")),
        ("a.txt", lines("{key} {} {} {}"), list("1234")),
        ("a.txt", lines("{} {} {} 5 {net}", "x y z radius netName\n"), list("0123")),
        ("a.csv", lines("{},{},{}", "x,y,z\n"), list("0123")),
        ("a.csv", lines("{name};{};{};{}", "name;x;y;z\n").replace(".", ","), NAMES),
        ("a.csv", lines("{name};{};{};{}", "name;x;y;z\n").replace("-", "−"), NAMES),
    ],
)
def test_coordinates(name, text, labels):
    series = load((name, text))
    assert_array_equal(series.coords, XYZ)
    assert series.labels == labels
    assert series.networks == (NETWORKS if "netName" in text else None)


def test_networks_alone_and_a_null_background():
    series = load(("a.csv", "Node,Network\n4,2\n3,2\n2,1\n1,1\n"))
    assert (series.labels, series.networks) == (list("1234"), list("1122"))
    assert load(("a.csv", "0,null\n" + lines("{key},{name}"))).labels == NAMES


def test_names_networks_and_coordinates_from_separate_files(run):
    by_name = pd.DataFrame({"name": NAMES, "network": NETWORKS})[::-1].to_csv(index=False)
    files = [("xyz.csv", lines("{},{},{}", "x,y,z\n")), ("names.txt", lines("{name}"))]
    for networks in (by_name, lines("{net}")):
        series = load(*files, ("networks.csv", networks))
        assert (series.labels, series.networks) == (NAMES, NETWORKS)
        assert_array_equal(series.coords, XYZ)
    run("scan.npy --no-filter --kind mi --labels xyz.csv --labels names.txt --labels networks.csv")
    assert results()["scan"].networks == NETWORKS
    with pytest.raises(ValueError, match="other.txt: It does not list the series' regions"):
        load(*files, ("other.txt", "a\nb\nc\nd\n"))
    with pytest.warns(FcstatsWarning, match="other coordinates than"):
        load(*files, ("more.csv", lines("{},{},7", "x,y,z\n")))


def test_two_columns_that_could_be_the_key_raise_a_question():
    write_nifti("atlas.nii", np.arange(1, 5, dtype="i2").reshape(4, 1, 1))
    write_nifti("bold.nii", ar(50, 4).T.reshape(4, 1, 1, 50).astype("f4"))
    table = pd.DataFrame({"index": [3, 1, 4, 2], "name": NAMES}, index=range(1, 5))
    table.to_csv("a.csv")
    with pytest.raises(ValueError, match="number 1 and 'index' could both be.*'key'"):
        load_timeseries("bold.nii", 2, "atlas.nii", labels="a.csv")
    table.to_csv("a.csv", index_label="key")
    assert load_timeseries("bold.nii", 2, "atlas.nii", labels="a.csv").labels == NAMES
    table.reset_index(drop=True).to_csv("a.csv")  # row numbers from 0 are no rival
    assert load_timeseries("bold.nii", 2, "atlas.nii", labels="a.csv").labels[0] == "V1"
