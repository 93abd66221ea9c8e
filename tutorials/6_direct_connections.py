# %% [markdown]
# # Direct connections
#
# Sixty simulated regions lie on a ring, and each is connected only to the two beside it. Thirty
# people are scanned for five minutes. Can we find the ring?

# %%
import matplotlib.pyplot as plt
import numpy as np

import fcstats

n_regions = 60
ring = np.roll(np.eye(n_regions), 1, axis=1) + np.roll(np.eye(n_regions), -1, axis=1)
mixing = np.linalg.cholesky(np.linalg.inv(np.eye(n_regions) - 0.49 * ring))
rng = np.random.default_rng(0)
scans = [rng.normal(size=(150, n_regions)) @ mixing.T for _ in range(30)]
subjects = [fcstats.preprocess(scan, t_r=2.0) for scan in scans]


def score(result):
    found = result.to_matrix() != 0
    n_true, n_false = (found & (ring == 1)).sum() // 2, (found & (ring == 0)).sum() // 2
    print(f"{n_true} of the 60 true edges, and {n_false} false ones")


# %% [markdown]
# ## Correlation finds every path
#
# Two regions that are several steps apart still correlate, through those between them.

# %%
marginal = fcstats.group_connectivity(fcstats.connectivity(s, "correlation") for s in subjects)
score(marginal)

# %% [markdown]
# ## Conditioning on all other regions cannot work
#
# After the band-pass, each scan holds fewer independent samples than there are regions.

# %%
try:
    fcstats.connectivity(subjects[0], "partial correlation")
except ValueError as error:
    print(error)

# %% [markdown]
# ## Conditioning on neighbours
#
# Choose the neighbours once, on the whole cohort, so that each edge asks the same question of
# everybody. `given` shows which regions an edge was conditioned on.

# %%
neighbors = fcstats.select_neighbors(subjects)
results = [fcstats.connectivity(s, "partial correlation", neighbors=neighbors) for s in subjects]
print("Regions 10 and 12 are tested given", results[0].given("10", "12"))

direct = fcstats.group_connectivity(results)
score(direct)

figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.4), layout="constrained", dpi=150)
fcstats.plotting.plot_matrix(marginal, title="Correlation", ax=axes[0])
fcstats.plotting.plot_matrix(direct, title="Given neighbours", ax=axes[1])
plt.show()

# %% [markdown]
# A false discovery rate of 5% allows about three false edges beside sixty true ones. These results
# go into `fcstats.compare` like any others.
#
# ## In a classifier
#
# `ConnectivityMeasure` chooses the neighbours in `fit`. In a scikit-learn pipeline, the held-out
# subjects then have no say in them.

# %%
measure = fcstats.ConnectivityMeasure(
    kind="partial correlation", neighbors="auto", vectorize=True, discard_diagonal=True
)
print(measure.fit(subjects[:20]).transform(subjects[20:]).shape)
