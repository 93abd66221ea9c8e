# %% [markdown]
# # Seed maps, from one person to a group
#
# Twelve people's scans are simulated on a coarse brain. Three places share a slow signal: the
# posterior cingulate, which is our seed, and two others. All else is autocorrelated noise.

# %%
import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pandas as pd
from nilearn import datasets, plotting
from nilearn.glm import threshold_stats_img
from nilearn.glm.second_level import SecondLevelModel
from scipy import signal

import fcstats

brain = datasets.load_mni152_brain_mask(resolution=8)
inside = brain.get_fdata() > 0
places = nib.affines.apply_affine(brain.affine, np.argwhere(inside))
centres = np.array([(0, -52, 24), (0, 50, 0), (-46, -66, 30)])
in_network = (np.linalg.norm(places[:, None] - centres, axis=2) < 15).any(axis=1)
rng = np.random.default_rng(0)


def scan():
    noise = signal.lfilter([1], [1, -0.7], rng.normal(size=(len(places) + 1, 240)))
    data = np.zeros((*inside.shape, 240), dtype=np.float32)
    data[inside] = 100 + noise[1:] + 0.9 * in_network[:, None] * noise[0]
    return nib.Nifti1Image(data, brain.affine)


scans = [scan() for _ in range(12)]

# %% [markdown]
# ## One person
#
# `seed_map` cleans the scan, and tests the mean of a sphere against every other voxel. The usual
# F-test takes every volume for independent, and finds the seed all over the brain.

# %%
maps = [fcstats.seed_map(image, (0, -52, 24), t_r=2.0, radius=10) for image in scans]
usual = fcstats.seed_map(scans[0], (0, -52, 24), t_r=2.0, radius=10, test="f")

figure, axes = plt.subplots(2, 1, figsize=(7.2, 5), dpi=120, gridspec_kw={"hspace": 0.3})
for ax, name, found in zip(axes, ("Usual test", "Modified test"), (usual, maps[0]), strict=True):
    kept = found.thresholded(alpha=0.05)
    n_false = np.count_nonzero(kept.get_fdata()[inside][~in_network])
    plotting.plot_glass_brain(kept, axes=ax, plot_abs=False, vmax=1)
    ax.set_title(f"{name}: {n_false} false voxels")
plt.show()

# %% [markdown]
# ## The group
#
# Across people, the correlations go into a t-test as Fisher's z. The mask leaves out the voxels
# that were not tested, such as the seed's own.

# %%
fisher = np.arctanh([found.statistic.get_fdata() for found in maps])
tested = nib.Nifti1Image(np.isfinite(fisher).all(axis=0).astype(np.uint8), brain.affine)
images = [nib.Nifti1Image(np.nan_to_num(z), brain.affine) for z in fisher]

design = pd.DataFrame({"mean": np.ones(len(images))})
group = SecondLevelModel(mask_img=tested).fit(images, design_matrix=design).compute_contrast("mean")
kept, threshold = threshold_stats_img(group, tested, alpha=0.05, height_control="fdr")
plotting.plot_glass_brain(kept, threshold=threshold, plot_abs=False, title="Group, FDR 5%")
plt.show()
