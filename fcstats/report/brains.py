"""What a report shows of seed maps: each seed's kept places on a glass brain, and their peaks."""

import warnings
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._types import Array
from fcstats.inputs.dense.spaces import Surface, Volume
from fcstats.report.graphs import as_png, new_axes
from fcstats.results.comparison import statistic_name
from fcstats.results.seed_maps import SeedMap

_MAX_SEEDS = 8  # that are shown
_FSAVERAGE = (10242, 40962, 163842)  # each mesh starts with the vertices of the one before
_GRID = nib.affines.from_matvec(3 * np.eye(3), [-90, -126, -72]), (61, 73, 61)


@dataclass(frozen=True)
class BrainView:
    seed: str
    n_kept: int
    n_tested: int
    elements_are: str
    unit: str
    picture: str  # a PNG file in base 64, if any kept place has coordinates
    n_undrawn: int
    peaks: pd.DataFrame


def brain_views(result: SeedMap, alpha: float, method: str) -> list[BrainView]:
    kept, peaks = result._qvalues(method) <= alpha, result.to_peak_table(alpha, method)
    unit = KINDS[result.kind].unit
    if "term" in result.settings:
        unit = statistic_name(result.settings)
    views, centres = [], result._centres
    for number, seed in enumerate(result.seeds[:_MAX_SEEDS]):
        elements, values = result._elements[kept[number]], result._values[0, number, kept[number]]
        places, n_undrawn = _places(result._space, elements)
        centre, drawn = centres[number], np.isfinite(places).all(axis=1)
        picture = _drawn(result._space, places[drawn], values[drawn], centre) if drawn.any() else ""
        rows = peaks[peaks.seed == seed]
        counts = elements.size, int(np.isfinite(result._values[1, number]).sum())
        views.append(
            BrainView(seed, *counts, result._space.elements_are, unit, picture, n_undrawn, rows)
        )
    return views


def _places(space: Any, elements: Array) -> tuple[Array, int]:
    """Return the elements' coordinates, and count those that cannot be shown."""
    is_fsaverage = isinstance(space, Surface) and all(space.sides) and space.sizes[0] in _FSAVERAGE
    if not (is_fsaverage and space.places is None):
        places = space.positions(elements)
        return places, int(np.isnan(places).any(axis=1).sum())
    from nilearn.datasets import load_fsaverage  # slow to import

    meshes, places = (
        load_fsaverage()["pial"].parts,
        np.full((len(space.sides), space.sizes[0], 3), np.nan),
    )
    for own, side in zip(places, space.sides, strict=True):
        own[: _FSAVERAGE[0]] = meshes["left" if side == "L" else "right"].coordinates
    return places.reshape(-1, 3)[elements], 0


def _drawn(space: Any, places: Array, values: Array, seed: Array) -> str:
    from nilearn.plotting import plot_glass_brain  # slow to import

    affine, shape = (space.affine, space.shape) if isinstance(space, Volume) else _GRID
    grid = Volume(nib.Nifti1Image(np.zeros(shape, np.uint8), affine))
    order = np.argsort(np.abs(values))  # where several share a voxel, the strongest comes last
    voxels, volume = grid.elements_at(places[order]), np.zeros(grid.size + 1)
    volume[voxels] = values[order]  # the last entry takes whatever lies outside the grid
    ax, top = new_axes(8.4, 3.0), float(np.abs(values).max())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn's notes on layouts and empty views
        display = plot_glass_brain(
            grid.image(volume[None, :-1], [""]),
            figure=ax.figure,
            axes=ax,
            plot_abs=False,
            cmap="RdBu_r",
            vmin=-top,
            vmax=top,
            threshold=1e-9 * top,
            resampling_interpolation="nearest",
        )
        if np.isfinite(seed).all():
            display.add_markers([seed], marker_color="#1a9850", marker_size=45)
        return as_png(ax.figure)
