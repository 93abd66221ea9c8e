import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from layouts import noise_source

from fcstats.cli import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=5000, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real sample files")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process; return its status, output and error output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fcstats", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def noise():
    """Give fresh autocorrelated noise at each call."""
    return noise_source()


@pytest.fixture
def run(cli, scratch):
    """Do `fcstats run` into out/ of a scratch folder, and return everything that it printed."""

    def run_command(arguments, status=0, out="out"):
        found, output, errors = cli("run", *arguments.split(), "--n-jobs", 1, "--out", out)
        assert found == status, errors
        return output + errors

    return run_command
