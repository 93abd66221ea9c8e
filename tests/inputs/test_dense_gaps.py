"""Gaps in an image, the radii of seeds, and the space that a map says it is in."""

import nibabel as nib
import numpy as np
import pytest
from helpers import ar
from layouts import write_ptseries
from numpy.testing import assert_allclose

import fcstats
from fcstats import FcstatsWarning

AFFINE = nib.affines.from_matvec(4 * np.eye(3), [-16, -16, -16])


def image(values):
    return nib.Nifti1Image(np.asarray(values, "f4"), AFFINE)


@pytest.fixture
def values(rng):
    return rng.normal(1000, 1, (8, 8, 8, 60))


def test_labels_and_maps_treat_missing_values_alike(values):
    keys = np.zeros((8, 8, 8))
    keys[1:4, 2:5, 2:5] = np.arange(1, 4)[:, None, None]
    values[..., 50], values[1, 2, 2, 10], values[3, ..., 20] = np.nan, np.nan, np.inf
    found = []
    for atlas in (keys, keys[..., None] == [1, 2, 3]):
        with pytest.warns(FcstatsWarning) as said:
            found.append(fcstats.load_timeseries(image(values), 2, image(atlas)))
        assert len(said) == 2 and not found[-1].sample_mask[50]
    assert found[1].data == pytest.approx(found[0].data, nan_ok=True, rel=1e-9)


def sizes(values, seeds, **options):
    return fcstats.seed_map(image(values), seeds, 2, low_pass=None, **options).seed_table.n_elements


def test_a_table_of_seeds_has_its_own_radii_unless_one_is_given(values, scratch):
    (scratch / "seeds.csv").write_text("name,x,y,z,radius\nA,0,-8,4,0\nB,-4,8,0,4\n")
    assert sizes(values, "seeds.csv").tolist() == [1, 7]
    with pytest.warns(FcstatsWarning, match=r"radii \(0, 4 mm\) are not used"):
        assert sizes(values, "seeds.csv", radius=5.0).tolist() == [7, 7]


def test_four_unnamed_numbers_need_a_header(values, scratch):
    (scratch / "seeds.txt").write_text("4 -8 4 6\n8 8 0 6\n")
    with pytest.raises(ValueError, match="Add a header"):
        sizes(values, "seeds.txt")
    (scratch / "seeds.txt").write_text("1 -8 4 6\n2 8 0 6\n")
    assert len(sizes(values, "seeds.txt")) == 2


def test_too_many_seeds_are_refused_by_their_number(values):
    with pytest.raises(ValueError, match="9,401 seeds are past the limit of 9,400"):
        sizes(values, [(0.0, 0.0, 0.0)] * 9401)


def test_a_map_keeps_the_code_of_its_space(values):
    run = image(values)
    run.set_sform(None, 0), run.set_qform(AFFINE, "mni")
    header = fcstats.seed_map(run, (0, 0, 0), 2, low_pass=None).z.header
    assert (header["qform_code"], header["sform_code"]) == (4, 4)


def test_a_cifti_file_of_scaled_integers(tmp_path):
    x = 1000 + ar(40, 3)
    write_ptseries(path := tmp_path / "scan.ptseries.nii", x)
    image = nib.load(path)
    image.to_filename(tmp_path / "scaled.ptseries.nii", dtype=np.int16)
    assert nib.load(tmp_path / "scaled.ptseries.nii").dataobj.inter > 900
    assert_allclose(fcstats.load_timeseries(tmp_path / "scaled.ptseries.nii").data, x, atol=1e-3)
