import shutil
from pathlib import Path

from helpers import DATA
from layouts import results, write_text


def test_a_folder_of_the_first_release_resumes_unless_it_was_wrong(run, cli, noise):
    shutil.copytree(DATA / "run_folder_1", ".", dirs_exist_ok=True)
    before = {
        path: path.read_bytes() for path in Path("out").rglob("*.json") if "sub-" not in path.name
    }
    output = run("in halfpipe --t-r 2 --kind correlation")
    assert output.count("(up to date)") == 2 and "read its input differently" in output
    assert all(
        path.read_bytes() == content for path, content in before.items() if "ann" in path.name
    )
    assert results()["sub-01_feature-A_timeseries"].settings["n_confounds"] == 6

    for name in ("ann", "bob"):
        write_text(f"in/{name}_run2.txt", noise(100, 3))
    run("in --t-r 2 --kind correlation")
    assert cli("group", "out", "--out", "again")[0] == 0
    (group,) = results("again").values()
    assert (group.settings["n_subjects"], group.settings["n_results"]) == (2, 4)
