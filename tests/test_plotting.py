from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import GC, ar
from matplotlib.patches import FancyArrowPatch

import fcstats
from fcstats import plotting

DRIVE = np.diag([0.5, 0.5, 0.5]) + 0.5 * np.outer([1, 0, 0], [0, 1, 0])
SERIES = fcstats.TimeSeries(
    fcstats.simulate.var(DRIVE, 600, rng=0), ["$a^$", "b", "c"], networks=list("xyx")
)
COORDS = [[-40, 10, 0], [30, -50, 20], [0, 40, 30]]


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return fcstats.connectivity(SERIES, GC)


def test_the_matrix_is_masked_ordered_and_labelled(result, ax):
    assert plotting.plot_matrix(result, alpha=0.001, ax=ax) is ax.figure
    ax.figure.canvas.draw()
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("Source", "Target")
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["$a^$", "c", "b"]
    coloured = np.ptp(ax.images[0].get_array()[..., :3], axis=-1) > 0
    assert np.argwhere(coloured).tolist() == [[0, 2]]


def test_arrows_point_from_source_to_target(result, ax):
    figure = plotting.plot_connectome(result, COORDS, alpha=0.001, display_mode="z", ax=ax)
    (arrow,) = figure.findobj(FancyArrowPatch)
    assert np.array(arrow._posA_posB).tolist() == [[-40, 10], [30, -50]]
    circle = plotting.plot_circle(result, alpha=0.001).axes[0]
    (arrow,) = circle.patches
    assert np.allclose(
        arrow._path_original.vertices[[0, -1]] / 0.97, circle.collections[0].get_offsets()[:2]
    )


@pytest.mark.parametrize("plot", [plotting.plot_matrix, plotting.plot_dof, plotting.plot_circle])
@pytest.mark.parametrize("networks", [None, [f"net {i % 17}" for i in range(400)]])
def test_labels_thin_out_at_400_regions_and_empty_graphs_draw(plot, networks, ax):
    result = fcstats.connectivity(ar(100, 400), "correlation")
    plot(replace(result, pvalue=result.pvalue * 0 + 1), networks=networks, ax=ax).canvas.draw()
    assert 10 < len(ax.texts or ax.get_yticklabels()) <= 100


def test_the_calibration_plot_shows_the_table(ax):
    table = fcstats.calibrate([ar(200, 30, seed) for seed in range(3)], levels=[0.05, 0.5])
    plotting.plot_calibration(table, ax=ax)
    assert ax.lines[0].get_ydata().tolist() == table.observed[:2].tolist()


def test_bad_coordinates(result):
    with pytest.raises(ValueError, match=r"shape \(3, 3\)"):
        plotting.plot_connectome(result, COORDS[:2])
