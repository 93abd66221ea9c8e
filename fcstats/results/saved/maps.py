"""A seed map's files: one image for each seed and each map, in the input's format."""

import gzip
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._types import Array
from fcstats.inputs.dense.images import Source
from fcstats.inputs.dense.spaces import Grayordinates, Parcels, Space, Surface, Volume
from fcstats.inputs.formats import nifti
from fcstats.results.saved import tsv
from fcstats.results.saved.sidecar import Sidecar, verified

_CIFTI = ".dscalar.nii"
_PROBABILITIES = ("pvalue", "qvalue", "max_t")


def _file_names(seeds: list[str]) -> list[str]:
    """Keep a coordinate's signs, and number the seeds if their names no longer differ."""
    names = [re.sub(r"\.(d\w+\.|func\.)?(nii|gii|mgz|img).*", "", name) for name in seeds]
    names = [re.sub(r"[^A-Za-z0-9+-]+", "_", name).strip("_")[:40] for name in names]
    if len({name.lower() for name in names} - {""}) == len(names):
        return names
    return [f"{number}{name}" for number, name in enumerate(names, start=1)]


def map_files(result: Any, layers: dict[str, Array]) -> Iterator[tuple[str, int, str, bytes]]:
    """Return each file's layer, its seed's number, the end of its name, and its content."""
    for number, seed in enumerate(_file_names(result.seeds)):
        header = b""
        for name, values in layers.items():
            whole = result._everywhere(values[[number]])
            if name in _PROBABILITIES:  # single precision would round the smallest to 0
                whole = np.maximum(whole, np.finfo(np.float32).tiny)
            start = f"_seed-{seed}" + (
                "" if name == "statistic" else f"_desc-{name.replace('_', '')}"
            )
            # A CIFTI header lists every vertex, and takes longer to make than the map. So it is
            # made once, and followed by each layer's values.
            if header:
                contents = {_CIFTI: header + whole.astype(np.float32).tobytes()}
            else:
                images = result._space.files(whole, [result.seeds[number]])
                contents = {ending: _encoded(image, ending) for ending, image in images.items()}
                header = contents.get(_CIFTI, b"")[: -4 * whole.size]
            for ending, content in contents.items():
                side, dot, suffix = ending.partition(".")
                yield name, number, f"{start}{side}_relmat{dot}{suffix}", content


def _encoded(image: Any, ending: str) -> bytes:
    if isinstance(image, pd.Series):
        return tsv.encode_frame(image.rename("value").reset_index())
    content = bytes(image.to_bytes())
    return gzip.compress(content, 1, mtime=0) if ending.endswith((".gz", ".mgz")) else content


def read_maps(sidecar: Path, description: Sidecar) -> tuple[Space, Array, dict[str, Array]]:
    """Return the space, the elements that were tested, and each layer as (seeds, elements)."""
    layers: dict[str, Any] = {}
    for name, of_seeds in description["Maps"].items():
        opened = [_read([verified(sidecar, description, x) for x in own]) for own in of_seeds]
        layers[name] = np.array([values for _, values in opened])
    space = opened[0][0]
    with suppress(OSError, ValueError):  # the surfaces may be on another machine
        space = space.with_surfaces(())
        space = space.with_surfaces(list(map(Path, description["Settings"].get("surfaces", []))))
    elements = np.flatnonzero(~np.isnan(layers["statistic"]).all(axis=0))
    return space, elements, {name: x[:, elements].astype(float) for name, x in layers.items()}


def _read(paths: list[Path]) -> tuple[Space, Array]:
    parts = [_read_one(path) for path in paths]
    if len(parts) == 1:
        return parts[0]
    left, right = parts
    assert isinstance(left[0], Surface) and isinstance(right[0], Surface)
    return left[0].beside(right[0]), np.concatenate([left[1], right[1]])


def _read_one(path: Path) -> tuple[Space, Array]:
    if path.suffix == ".tsv":
        table = pd.read_csv(
            path,
            sep="\t",
            dtype={"region": str},
            na_values={"value": ["n/a"]},
            keep_default_na=False,
        )
        return Parcels(list(map(tsv.plain_text, table.region))), table.value.to_numpy(float)
    source = Source(path)
    if opened := source.cifti():
        return Grayordinates(opened[2]), np.asarray(opened[0])[0]
    image = source.image()
    if nifti.is_volume(image):
        return Volume(image), np.asarray(image.dataobj).ravel(order="F")
    values = np.ravel(image.dataobj if nifti.is_surface(image) else image.darrays[0].data)
    side = re.search(r"_hemi-([LR])_relmat\.", path.name)
    return Surface([values.size], [side[1] if side else None], image), values
