"""The spaces that files' names state, as fMRIPrep and TemplateFlow write them."""

import re
from pathlib import Path

from fcstats.inputs.formats.suffixes import suffix_of

# The adult MNI templates lie close enough together for a region or a seed.
_ALIKE = {
    "MNI": r"MNI(?!Infant|Pediatric).*|ICBM.*|IXI549Space|standard|template",
    "fsaverage": r"fsaverage\d?",  # its meshes are told apart by their vertices
    "fsLR": r"fsLR.*|32k|91k",
    "T1w": r"T1w|anat|individual|orig|native",
    "func": r"func|bold|boldref|run|sbref",
}
_OWN = ("T1w", "func", "fsnative")
_FSAVERAGE = {"3k": "fsaverage4", "10k": "fsaverage5", "41k": "fsaverage6"}


def _entity(keys: str, path: Path) -> str | None:
    found = re.search(rf"(?:^|_)(?:{keys})-([A-Za-z0-9]+)", path.name)
    return found[1] if found else None


def space_of(path: Path) -> str | None:
    """Return it as fMRIPrep does, whose fsaverage5 is TemplateFlow's fsaverage at den-10k."""
    space = _entity("space", path) or _entity("tpl", path)
    return _FSAVERAGE.get(_entity("den", path) or "", space) if space == "fsaverage" else space


def _family(space: str) -> str:
    return next((name for name, rule in _ALIKE.items() if re.fullmatch(rule, space, re.I)), space)


def check_same_space(series: Path, regions: Path) -> None:
    """Refuse an atlas or a mask that, by its name, does not lie where the series does."""
    ours, theirs = space_of(series), space_of(regions)
    if not ours or not theirs:
        return
    families = {_family(ours), _family(theirs)}
    # A CIFTI file's voxels are in MNI space, and its name may give either part's.
    is_cifti = suffix_of(series) == ".dtseries.nii" and families == {"MNI", "fsLR"}
    if len(families) > 1 and not is_cifti:
        raise ValueError(
            f"By their names, it is in another space ({theirs}) than the series {series.name} "
            f"({ours}). Use the series that is in its space, or transform it."
        )
    people = _entity("sub", series), _entity("sub", regions)
    if _family(ours) in _OWN and all(people) and people[0] != people[1]:
        raise ValueError(
            f"By their names, it is in another space than the series: that of sub-{people[1]}, and "
            f"not of sub-{people[0]}. Name each one's own in a table of inputs."
        )
