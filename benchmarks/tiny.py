"""Run every benchmark at a tiny size, to show that it still works. Its figures then mean nothing.

    python benchmarks/tiny.py

The data sets that cannot be fetched are replaced by random numbers in their layouts.
"""

import os
import sys
import tempfile
import time
from contextlib import redirect_stdout
from importlib import import_module
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import scipy.io
import strangers
from scipy import signal

HERE = Path(__file__).absolute().parent
rng = np.random.default_rng(0)


def slow_noise(n_volumes: int, n_regions: int) -> np.ndarray:
    """Give low-passed regions that share a signal."""
    noise = rng.normal(size=(n_volumes + 100, n_regions)) + rng.normal(size=(n_volumes + 100, 1))
    return signal.sosfiltfilt(signal.butter(3, 0.4, output="sos"), noise, axis=0)[50:-50]


def write_abide(folder: Path, n_people: int) -> None:
    (folder / "series").mkdir(parents=True)
    ids = 50_000 + np.arange(n_people)
    people = pd.DataFrame({"SUB_ID": ids, "SITE_ID": np.array(["USM", "Yale"])[ids % 2]})
    people["FILE_ID"] = people.SITE_ID + "_00" + people.SUB_ID.astype(str)
    people["SEX"], people["AGE_AT_SCAN"] = rng.integers(1, 3, ids.size), rng.random(ids.size)
    people["DX_GROUP"] = 1 + ids // 2 % 2
    people["func_mean_fd"] = np.linspace(0.05, 0.4, ids.size)
    people.to_csv(folder / "phenotypes.csv")
    header = "\t".join(f"#{number + 1}" for number in range(100))
    for name in people.FILE_ID:
        path = folder / "series" / f"{name}_rois_cc200.1D"
        np.savetxt(path, slow_noise(200, 100), "%.5f", "\t", header=header, comments="")


def write_pain(folder: Path) -> None:
    folder.mkdir()
    for subject, (run, start) in product(range(1, 17), {3: 836, 7: 2472}.items()):
        series = pd.DataFrame(rng.normal(size=(150, 123)))
        series.to_csv(folder / f"sub-{subject:02}_ts_run_{run:02}.tsv", sep="\t", index=False)
        events = pd.DataFrame({"onset": start + 20 * np.arange(12), "duration": 10})
        events["temperature"] = [45, np.nan] * 6
        events.to_csv(folder / f"sub-{subject:02}_task-a_run-{run:02}_events.tsv", sep="\t")


def write_inputs(folder: Path) -> None:
    write_abide(folder / "abide", 100)
    write_abide(folder / "few", 4)
    write_pain(folder / "pain")
    (folder / "pairs").mkdir()
    for subject, session in product(range(8), (1, 2)):
        np.save(folder / f"pairs/sub-{subject}_ses-{session}_timeseries.npy", slow_noise(200, 14))
    table = pd.DataFrame(rng.normal(size=(152, 36)), columns=strangers.MODELS[36])
    table.to_csv(folder / "a_desc-confounds_timeseries.tsv", sep="\t")
    network = {"net": np.eye(5, k=1)[None], "Nsubjects": 10, "Ntimepoints": 200, "Nnodes": 5}
    scipy.io.savemat(folder / "sim.mat", {"ts": rng.normal(size=(2000, 5)), **network})
    for side in ("lh", "rh"):
        values = rng.normal(size=(642, 1, 1, 200)).astype(np.float32)
        image = nib.MGHImage(values, np.eye(4))
        image.header["tr"] = 2000
        image.to_filename(folder / f"{side}.run.mgz")


COMMANDS = [
    "beyond --netsim sim.mat",
    "cohort",
    "compare --abide abide",
    "designs --abide few/series",
    "direct --abide abide/series --netsim sim.mat",
    "direction --abide few/series --netsim sim.mat",
    "fast --abide few --tables .",
    "groups --abide abide",
    "guards --out guards",
    "levels level power effect tails cost --abide abide --kirby pairs --sleep pairs",
    "paper --out paper",
    "repeats --abide few/series",
    "scale",
    "script --abide few/series",
    "seeds --surface lh.run.mgz rh.run.mgz",
    *(f"shared_noise {part} --abide few --tables . --out ." for part in ("confounds", "bursts")),
    *(f"shared_noise {part} --abide few --out ." for part in ("groups", "power")),
    "speed",
    "task_inputs cleaned timing rest memory --confounds . --pain pain --abide abide",
    "tasks pain basis kinds paired modulation power speed --pain pain --abide abide",
]


def main() -> None:
    """Names on the command line pick some of the benchmarks."""
    os.environ["TINY"], wanted = "1", sys.argv[1:]
    programs = {path.stem for path in HERE.glob("*.py") if "def main(" in path.read_text("utf-8")}
    # CI runs cross_subject at its full size.
    missing = programs - {command.split()[0] for command in COMMANDS} - {"tiny", "cross_subject"}
    if missing:
        sys.exit(f"Add these to COMMANDS: {', '.join(sorted(missing))}")
    with tempfile.TemporaryDirectory() as scratch, open(os.devnull, "w") as nowhere:
        write_inputs(Path(scratch))
        os.chdir(scratch)
        for name, *arguments in map(str.split, COMMANDS):
            if name in wanted or not wanted:
                start, sys.argv = time.perf_counter(), [name, *arguments]
                with redirect_stdout(nowhere):
                    import_module(name).main()
                print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)
        os.chdir(HERE)


if __name__ == "__main__":
    main()
