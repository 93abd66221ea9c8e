from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ar
from layouts import write_dlabel, write_nifti, write_text, write_tsv

from fcstats import FcstatsWarning, load_timeseries

NAMES = ["Caudate", "Left Putamen", "Amygdala", "Insula"]
KEYED = list(zip([3, 7, 11, 20], NAMES, strict=True))
SHUFFLED = [KEYED[i] for i in (2, 0, 3, 1)]


def lines(template, rows=KEYED, above=""):
    return above + "".join(template.format(key=k, name=n, less=k - 1) + "\n" for k, n in rows)


TABLES = {
    "headless.tsv": lines("{key}\t{name}"),
    "order.txt": lines("{key}\t{name}\t120\t18\t{key}\t0"),
    "plural.tsv": lines("{key}\t{name}", above="index\tlabels\n"),
    "by_id.csv": lines("{key},{name}", SHUFFLED, "id,name\n"),
    "label_name.csv": lines("{key},{name}", SHUFFLED, "label,name\n"),
    "unknown.csv": lines("{key};{name};0,5", SHUFFLED, "My atlas\n\nNummer;Gebiet;Anteil\n"),
    "frame.csv": lines("{less},{name},{key}", SHUFFLED, ",ROI Name,ROI Label\n"),
    "spaces.txt": lines("{key} {name}"),
    "aal.txt": lines("{key} {name} 20{key}").replace("Left Putamen", "Left_Putamen"),
    "freesurfer.txt": lines(
        "{key}   {name}    120 18 130 0", [(0, "Unknown"), *KEYED], "#No. Label Name: R G B A\n\n"
    ),
    "fsleyes.lut": lines("{key} 0.1 0.5 0.25 {name}"),
    "snap.txt": lines('  {key}  255  0  0  1  1  1  "{name}"', [(0, "Clear Label"), *KEYED]),
    "workbench.txt": lines("{name}\n{key} 10 20 30 255", SHUFFLED),
    "spm.xml": "<atlas><data>{}</data></atlas>".format(
        lines("<label><index>{key}</index><name>{name}</name></label>")
    ),
    "fsl.xml": "<atlas><header><type>Probabilistic</type></header><data>{}</data></atlas>".format(
        lines('<label index="{less}" x="1" y="2" z="3">{name}</label>')
    ),
    "names.txt": lines("{name}", [(0, "Background"), *KEYED]),
}


@pytest.fixture(autouse=True)
def series_files(scratch):
    write_text("plain.txt", ar(60, 4))
    write_nifti("atlas.nii", np.int16([3, 7, 11, 20]).reshape(2, 2, 1))
    write_nifti("bold.nii", ar(60, 4).T.reshape(2, 2, 1, 60), t_r=2)


def assert_named(table):
    for options in ({"path": "plain.txt"}, {"path": "bold.nii", "atlas": "atlas.nii"}):
        found = load_timeseries(**options, labels=table).labels
        assert [name.replace("_", " ") for name in found] == NAMES


@pytest.mark.parametrize("name", TABLES)
def test_text_tables(name):
    Path(name).write_text(TABLES[name])
    assert_named(name)


def test_workbooks_and_dlabels():
    pd.DataFrame(SHUFFLED, columns=["ID", "Region"]).to_excel("a.xlsx", index=False, startrow=2)
    assert_named("a.xlsx")
    write_dlabel("a.dlabel.nii", [0, 20, 11, 7, 3], dict([*KEYED, (30, "unused")]))
    assert_named("a.dlabel.nii")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("{key}\t{name}", KEYED[:3]), "no row with index 20"),
        (lines("{less}\t{name}"), "count from 0"),
        (lines("3\t{name}", above="index\tname\n"), "repeats 3"),
        (lines("{name}", KEYED[:3]), "lists 3 regions but the series has 4"),
        (lines("{key}\t0.5\t0.1"), "no column of names"),
    ],
)
def test_tables_that_do_not_fit(content, message):
    Path("a.tsv").write_text(content)
    with pytest.raises(ValueError, match=rf"a\.tsv: .*{message}"):
        load_timeseries("bold.nii", atlas="atlas.nii", labels="a.tsv")


def test_networks():
    Path("a.tsv").write_text(lines("{key}\t{name}\tN{key}", above="index\tlabel\tNetwork Label\n"))
    assert load_timeseries("plain.txt", labels="a.tsv").networks == ["N3", "N7", "N11", "N20"]
    names = ["7Networks_LH_Vis_1", "17Networks_RH_DefaultA_pCunPCC_2", "LH_Vis_12", "Thalamus"]
    write_tsv("own.tsv", ar(60, 4), names)
    for series in (load_timeseries("own.tsv"), load_timeseries("plain.txt", labels=names)):
        assert series.networks == ["Vis", "DefaultA", "Vis", "unassigned"]


@pytest.mark.parametrize("blocked", [True, False])
def test_names_whose_sides_contradict_the_data(blocked):
    twins = ar(300, 10)
    write_text("a.txt", (np.tile(twins, 2) if blocked else twins.repeat(2, 1)) + ar(300, 20, 1))
    alternating = [f"{area}_{side}" for area in "abcdefghij" for side in "LR"]
    orders = [alternating, alternating[::2] + alternating[1::2]]
    assert load_timeseries("a.txt", labels=orders[blocked]).labels == orders[blocked]
    with pytest.warns(FcstatsWarning, match="wrong order"):
        load_timeseries("a.txt", labels=orders[not blocked])
