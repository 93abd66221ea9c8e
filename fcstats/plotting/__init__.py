"""Pictures of results. Each function takes `ax` and returns the figure."""

from fcstats.plotting._brain import plot_connectome
from fcstats.plotting._calibration import plot_calibration
from fcstats.plotting._circle import plot_circle
from fcstats.plotting._matrix import plot_dof, plot_matrix
from fcstats.plotting._values import plot_edge

__all__ = [
    "plot_calibration",
    "plot_circle",
    "plot_connectome",
    "plot_dof",
    "plot_edge",
    "plot_matrix",
]
