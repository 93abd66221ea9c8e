import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fcstats

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"_types", "_messages", "_kinds", "_memory", "_moved", "__version__"},
    {"stats"},
    {"timeseries", "preprocessing", "resampling", "result", "results", "comparison", "graphs"},
    {"engine", "network_means"},
    {"io"},
    {"producers"},
    {"loading"},
    {"connectome", "group", "plotting", "simulate", "calibration", "exports"},
    {"pipeline", "report"},
    {"cli", "__main__", "__init__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import fcstats.cli", {"numpy", "scipy", "pandas"}),
        (
            "from fcstats import connectivity, preprocess, load_timeseries",
            {"matplotlib", "sklearn", "numba"},
        ),
    ],
)
def test_imports_stay_light(code, absent):
    run = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not absent & set(run.stdout.split())


def test_a_layer_imports_only_from_those_before_it():
    for path in (ROOT / "fcstats").rglob("*.py"):
        own = Path(path.relative_to(ROOT).parts[1]).stem
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fcstats"):
                other = (node.module.split(".")[1:] or [node.names[0].name])[0]
                assert DEPTH[other] <= DEPTH[own], f"{path} imports {node.module}"


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (fcstats, fcstats.simulate, fcstats.plotting):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"`(\w+\.)*{name}\b", reference), name


def test_the_manual_quotes_messages_that_exist():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("fcstats/**/*.py"))
    texts = [n.value for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    source = "\n".join(text for text in texts if isinstance(text, str))
    quotes = re.findall(r"^\| `(.*?)`", (ROOT / "docs/messages.md").read_text("utf-8"), re.M)
    assert quotes and [quote for quote in quotes if quote not in source] == []
