"""A seed map's every value is the pairwise test's, in an image of the input's format."""

import nibabel as nib
import numpy as np
import pytest
from helpers import ar
from nibabel import cifti2
from nilearn.maskers import NiftiSpheresMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fcstats
from fcstats import seed_map

pytestmark = pytest.mark.usefixtures("scratch")
AFFINE = np.array([[-3.0, 0, 0, 6], [0, 3, 0, -6], [0, 0, 3, -3], [0, 0, 0, 1]])
SHAPE, N, T = (5, 4, 3), 60, 300
DATA = (ar(T, N + 1, shared=0.3) + 100).astype(np.float32)
DATA[:, 7], DATA[:, 8] = 0, 5  # background, and a constant
DATA, SEED = DATA[:, :N], DATA[:, N].astype(float)
CORTEX = cifti2.BrainModelAxis.from_mask(np.ones(N - 8, bool), "CortexLeft")
AXIS = CORTEX + cifti2.BrainModelAxis.from_mask(np.ones((2, 2, 2), bool), "thalamus_left", AFFINE)


def volume(values):
    image = nib.Nifti1Image(values.T.reshape(*SHAPE, -1, order="F"), AFFINE)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((3, 3, 3, 2))
    return image


def gifti(values):
    return nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(row.copy()) for row in values])


def saved(image, name):
    nib.save(image, name)
    return name


def flat(image):
    """Give (maps, elements)."""
    if isinstance(image, tuple):
        return np.hstack([flat(one) for one in image])
    if isinstance(image, nib.GiftiImage):
        return np.array([array.data for array in image.darrays])
    values = np.asarray(image.dataobj)
    if isinstance(image, nib.Cifti2Image):
        return values
    return values.reshape(np.prod(image.shape[:3]), -1, order="F").T


WRITERS = {
    "nifti": lambda x, n: saved(volume(x), f"{n}.nii.gz"),
    "in memory": lambda x, n: volume(x),
    "cifti": lambda x, n: saved(
        nib.Cifti2Image(x, (cifti2.SeriesAxis(0, 2, len(x)), AXIS)), f"{n}.dtseries.nii"
    ),
    "gifti": lambda x, n: saved(gifti(x), f"{n}.func.gii"),
    "mgz": lambda x, n: saved(nib.MGHImage(x.T[:, None, None], AFFINE), f"{n}.mgz"),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("fcstats.seeding._BLOCK_VALUES", 25 * T)  # so that there are three blocks


def pairwise(series, kind="correlation", **cleaning):
    with pytest.warns(fcstats.FcstatsWarning):
        return fcstats.connectivity(fcstats.preprocess(series, 2, **cleaning), kind)


@pytest.mark.parametrize("kind", ["correlation", "lag"])
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_each_value_is_the_pairwise_tests(write, kind):
    mask = np.ones(T, bool)
    mask[40:55] = False
    cleaning = {"confounds": ar(T, 70)[:, -2:], "sample_mask": mask, "trim": 3}
    runs = [write(DATA[:160], "first"), write(DATA[160:], "second")]
    found = seed_map(runs, SEED, 2, kind=kind, **cleaning)
    both = fcstats.TimeSeries(np.column_stack([SEED, DATA]), run_lengths=[160, 140])
    expected = pairwise(both, kind, **cleaning)
    for name in ("statistic", "pvalue", "dof", *(["delay"] if kind == "lag" else [])):
        assert_allclose(flat(getattr(found, name))[0], getattr(expected, name)[0, 1:], 2e-4, 1e-7)
    assert np.isnan(flat(found.pvalue)[0]).nonzero()[0].tolist() == [7, 8]
    source = nib.load(runs[0]) if isinstance(runs[0], str) else runs[0]
    assert type(found.statistic) is type(source)


def test_z_and_the_threshold_follow_from_each_seeds_own_pvalues():
    found = seed_map(volume(DATA), {"given": SEED + DATA[:, 0], "noise": ar(T, 99)[:, -1]})
    r, p, z, kept = map(flat, (found.statistic, found.pvalue, found.z, found.thresholded(0.1)))
    assert found.seeds == ["given", "noise"] and found.z.shape == (*SHAPE, 2)
    assert_array_equal(found.z.affine, AFFINE)
    assert_allclose(z, np.sign(r) * stats.norm.isf(p / 2))
    tested = ~np.isnan(p[0])
    q = stats.false_discovery_control(p[:, tested], axis=1)
    assert_array_equal(kept[:, tested], np.where(q <= 0.1, r[:, tested], 0))
    assert kept[0].any() and not kept[:, ~tested].any()


def test_a_coordinate_a_mask_and_a_region_are_their_mean_and_are_not_tested():
    image, centre = volume(DATA), (0, 0, 0)
    found = seed_map(image, centre, radius=3)
    inside = np.isnan(flat(found.pvalue)[0]) & (np.ptp(DATA, axis=0) > 0)
    assert inside.sum() == 7
    masker = NiftiSpheresMasker([centre], radius=3, standardize=None)
    theirs = flat(seed_map(image, masker.fit_transform(image).ravel()).statistic)[0]
    assert_allclose(flat(found.statistic)[0][~inside], theirs[~inside], atol=1e-4)
    keys = inside.reshape(SHAPE, order="F").astype(np.int16)
    mask = saved(nib.Nifti1Image(keys, AFFINE), "mask.nii")
    atlas = saved(nib.Nifti1Image(2 - keys, AFFINE), "atlas.nii")
    for other in (seed_map(image, mask), seed_map(image, 1, atlas=atlas)):
        assert_array_equal(flat(other.pvalue), flat(found.pvalue))


def test_two_hemispheres_are_corrected_together_and_come_back_as_a_pair():
    files = [saved(gifti(DATA[:, 30:]), "rh.func.gii"), saved(gifti(DATA[:, :30]), "lh.func.gii")]
    mask = saved(gifti(np.eye(30, dtype=np.float32)[[2]]), "mask.rh.func.gii")
    found = seed_map(files, mask, 2)
    assert [x.meta["AnatomicalStructurePrimary"] for x in found.z] == ["CortexLeft", "CortexRight"]
    assert_allclose(flat(found.pvalue)[0], pairwise(DATA).pvalue[32], 2e-4, 1e-7)


def test_a_parcel_is_corrected_over_its_own_row():
    series = fcstats.TimeSeries(DATA[:, 10:].astype(float), t_r=2)
    found = seed_map(series, "3")
    p = fcstats.connectivity(fcstats.preprocess(series), "correlation").to_frame("pvalue")["3"]
    assert_allclose(found.pvalue, p, 2e-4)
    kept = stats.false_discovery_control(p.dropna()) <= 0.05
    assert_array_equal(found.thresholded().drop("3") != 0, kept)


@pytest.mark.parametrize(
    ("seed", "message"),
    [
        ((90, 0, 0), "outside the data"),
        (nib.Nifti1Image(np.ones(SHAPE), AFFINE + np.eye(4, k=3) * 500), "outside the data"),
        (gifti(np.ones((1, N), np.float32)), "another space"),
        (nib.Nifti1Image(np.arange(60.0).reshape(SHAPE), AFFINE), "has several"),
        (SEED[1:], "300 volumes"),
        (np.ones(T), "nothing is left"),
        ("PCC", "Give its atlas"),
    ],
)
def test_a_seed_that_cannot_be_used_is_refused(seed, message):
    with pytest.raises(ValueError, match=message):
        seed_map(volume(DATA), seed)


def test_names_that_show_two_spaces_are_refused():
    bold = saved(volume(DATA), "sub-1_task-rest_space-T1w_bold.nii")
    mask = saved(nib.Nifti1Image(np.ones(SHAPE), AFFINE), "tpl-MNI152NLin6Asym_mask.nii")
    with pytest.raises(ValueError, match="another space"):
        seed_map(bold, mask)
