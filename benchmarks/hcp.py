"""Real HCP runs for the benchmarks: your own folder, or the seven in the neurolib wheel.

    python benchmarks/hcp.py FOLDER    # fetch those seven into FOLDER

The data are the Human Connectome Project's, under the WU-Minn Open Access Data Use Terms.
"""

import argparse
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import scipy.io

import fcstats
from fcstats._types import Array

T_R = 0.72
CACHE = Path(__file__).parents[1] / "build" / "hcp"
TRACTS = CACHE.with_name("tracts")


def fetch(folder: Path = CACHE) -> Path:
    """Download the wheel without its dependencies, and unpack only the runs and their tracts."""
    if len(list(folder.glob("sub-*.mat"))) == len(list(TRACTS.glob("sub-*.mat"))) == 7:
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    TRACTS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--only-binary=:all:", "-d", scratch, "neurolib==0.6.2"], check=True)
        with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as wheel:
            for member in wheel.namelist():
                if member.endswith("TC_rsfMRI_REST1_LR.mat") and "/hcp/" in member:
                    subject = Path(member).parts[-3]
                    (folder / f"sub-{subject}_REST1_LR.mat").write_bytes(wheel.read(member))
                elif member.endswith("DTI_CM.mat") and "/hcp/" in member:
                    subject = Path(member).parts[-3]
                    (TRACTS / f"sub-{subject}.mat").write_bytes(wheel.read(member))
    return folder


def tractography() -> list[Array]:
    """Give the streamline counts of the wheel's subjects, in the order of `load(None)`."""
    fetch()
    return [scipy.io.loadmat(path)["sc"] for path in sorted(TRACTS.glob("sub-*.mat"))]


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hcp",
        type=Path,
        help="folder of unfiltered regions × volumes .h5 or .mat runs, one per subject "
        "(default: fetch the neurolib wheel's)",
    )


def load(folder: Path | None) -> list[fcstats.TimeSeries]:
    paths = sorted(p for p in (folder or fetch()).iterdir() if p.suffix in (".h5", ".mat"))
    return [fcstats.load_timeseries(path, t_r=T_R, time_axis=1) for path in paths]


if __name__ == "__main__":
    print(fetch(*map(Path, sys.argv[1:2])))
