"""The reports in a real browser. `playwright install chromium` fetches one."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fcstats

pytestmark = pytest.mark.slow


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        path = shutil.which("chromium") or playwright.chromium.executable_path
        if not Path(path).exists():
            pytest.skip("needs Chromium")
        browser = playwright.chromium.launch(executable_path=path)
        page = browser.new_page(viewport={"width": 420, "height": 900}, offline=True)
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
    assert not errors


def show(page, folder):
    page.goto(next(Path(folder).glob("report_*.html")).absolute().as_uri())
    page.wait_for_function("document.querySelector('.count').textContent")
    assert page.evaluate("document.documentElement.scrollWidth") <= 420


def test_the_reader_can_point_at_edges_and_move_the_threshold(run, cli, page):
    Path("in").mkdir()
    for i in range(12):
        series = fcstats.simulate.bold_network(8, 300, rng=i).series
        np.save(f"in/sub-{i:02}_task-{'long' * 12}.npy", series.data)
    names = ["<img src=x onerror=boom()>", *series.labels[1:]]
    pd.DataFrame({"name": names, "network": series.networks}).to_csv("labels.csv", index=False)
    run("in --no-filter --kind correlation --labels labels.csv")
    (group,) = map(fcstats.load_connectivity, Path("out/group").glob("*.json"))
    show(page, "out")
    count, canvas = page.locator(".count").first, page.locator("canvas").first
    assert count.text_content() == f"{group.to_graph().number_of_edges()} of 28 edges"
    page.locator("#threshold").fill("2")
    assert count.text_content() == f"{group.to_graph(1e-6).number_of_edges()} of 28 edges"
    width = canvas.bounding_box()["width"]
    canvas.hover(position={"x": 0.36 * width, "y": 0.06 * width})
    pair, value, q = page.locator("#tip").text_content().split("\n")
    assert pair == f"{names[0]} – A2"
    assert float(value.split()[-1]) == pytest.approx(group.statistic[0, 1], rel=0.01)
    assert float(q.split()[-1]) == pytest.approx(group.qvalue()[0, 1], rel=0.1)

    pd.DataFrame({"participant_id": range(12), "ill": [0, 1] * 6}).to_csv("who.csv", index=False)
    command = "compare out --participants who.csv --formula ill --term ill --out study"
    cli(*command.split())
    cli("group", "out", "--out", "again")
    for folder in ("study", "again"):
        show(page, folder)
