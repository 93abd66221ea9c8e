# %% [markdown]
# # Patients against controls
#
# A simulated study of 60 people, so that the answer is known. In patients, one of five networks is
# more weakly coupled. Their scans are also shorter, as patients' scans often are.

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import fcstats

rng = np.random.default_rng(0)
participants = pd.DataFrame(
    {
        "participant_id": [f"sub-{i:02}" for i in range(60)],
        "group": ["control", "patient"] * 30,
        "age": rng.integers(20, 60, 60),
        "site": np.repeat(["north", "south"], 30),
    }
)


def scan(group):
    n_volumes = 600 if group == "patient" else 1200
    series = fcstats.simulate.bold_network(20, n_volumes, rng=rng).series
    if group == "control":
        return series
    weak = fcstats.simulate.bold_network(4, n_volumes, coupling=0.12, rng=rng).series
    return replace(series, data=np.hstack([weak.data, series.data[:, 4:]]))


results = [fcstats.connectivity(fcstats.preprocess(scan(g)), "mi") for g in participants.group]

# %% [markdown]
# ## Why not a t-test?
#
# Mutual information is biased upward, and more so in a shorter scan. A t-test on the matrices takes
# that for a difference in the brain. Only the 6 edges of network A truly differ.

# %%
edges = np.array([result.to_edge_table().statistic for result in results])
naive = stats.ttest_ind(edges[1::2], edges[::2]).pvalue
print(f"t-test: {(stats.false_discovery_control(naive) <= 0.05).sum()} edges pass the FDR")

# %% [markdown]
# ## The comparison
#
# `compare` takes each edge's own bias off, and allows for the patients' larger scatter. For the
# output folder of `fcstats run`, give it `fcstats.load_cohort(folder, "mi")` and no `subjects`.

# %%
model = {
    "participants": participants,
    "formula": "group + age + site",
    "term": "group",
    "subjects": participants.participant_id,
    "blocks": "site",
    "rng": 0,
}
study = fcstats.compare(results, **model)
print("Reference levels:", study.settings["references"])
print(study.to_edge_table(0.05)[["source", "target", "effect", "low", "high", "qvalue"]].round(3))

# %% [markdown]
# In network A the effects are negative: patients have less than the reference level, controls. An
# edge elsewhere is false, as a false discovery rate allows now and then. The network-based
# statistic asks instead for connected sets of edges. Its p-value speaks of a set as a whole.

# %%
print(study.components)

# %% [markdown]
# ## By network
#
# Fifteen means within and between networks are fewer tests than 190 edges, and each is less noisy.

# %%
by_network = fcstats.compare([result.by_network() for result in results], **model)

figure, axes = plt.subplots(1, 3, figsize=(7.2, 2.6), layout="constrained", dpi=150)
fcstats.plotting.plot_matrix(study, title="Edges, FDR", ax=axes[0])
fcstats.plotting.plot_circle(study, method="nbs", title="Component, NBS", ax=axes[1])
fcstats.plotting.plot_matrix(by_network, method="max-t", title="Networks, max-t", ax=axes[2])
plt.show()
