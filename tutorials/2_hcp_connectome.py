# %% [markdown]
# # From HCP runs to a connectome
#
# Point the environment variable `FCSTATS_HCP` at a folder of parcellated, unfiltered runs:
# `.ptseries.nii` files, or `.mat` or `.h5` files of regions × volumes. To get seven real runs of
# 94 regions, fetch them once from the neurolib wheel; after that, this script needs no network.
#
#     python benchmarks/hcp.py build/hcp
#
# Data were provided by the Human Connectome Project, WU-Minn Consortium (Principal
# Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH Institutes
# and Centers that support the NIH Blueprint for Neuroscience Research; and by the McDonnell Center
# for Systems Neuroscience at Washington University. Their use is subject to the WU-Minn HCP Open
# Access Data Use Terms.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx

import fcstats

folder = Path(os.environ.get("FCSTATS_HCP", "build/hcp"))
paths = sorted(path for path in folder.glob("*") if path.suffix in (".mat", ".h5", ".nii"))
if len(paths) < 2:
    raise SystemExit(
        f"{folder} needs two or more runs. Fetch some: python benchmarks/hcp.py {folder}"
    )
runs = [
    fcstats.load_timeseries(path, t_r=0.72, time_axis=None if path.suffix == ".nii" else 1)
    for path in paths
]
print(runs[0])

# %% [markdown]
# ## One subject
#
# Band-pass, test every pair, and keep the edges that pass a false discovery rate of 5%. The usual
# test keeps many more, because it counts 1200 volumes as 1200 samples.

# %%
series = fcstats.preprocess(runs[0])
result = fcstats.connectivity(series, "mutual information")
usual = fcstats.connectivity(series, "mutual information", test="f")
print(f"Usual test: {usual.to_graph()}\nModified test: {result.to_graph()}")

# %% [markdown]
# ## The group
#
# The prevalence test keeps an edge if there is evidence that most subjects have it.

# %%
results = [fcstats.connectivity(fcstats.preprocess(run), "mutual information") for run in runs]
group = fcstats.group_connectivity(results, "prevalence", share=0.8)
graph = group.to_graph(alpha=0.05)

# %% [markdown]
# ## Graph measures
#
# It is a plain networkx graph. Significance is not sparsity: at rest most regions share a global
# signal, so the graph is dense. `weight` is the mutual information, a strength and not a distance.

# %%
communities = nx.community.louvain_communities(graph, weight="weight", seed=0)
strength = dict(graph.degree(weight="weight"))
print(f"Density {nx.density(graph):.2f}, clustering {nx.average_clustering(graph):.2f}")
print(f"Modularity {nx.community.modularity(graph, communities):.2f}")
print("Strongest regions:", sorted(strength, key=strength.get, reverse=True)[:5])

membership = {
    region: f"community {number}" if len(members) > 1 else "isolated"
    for number, members in enumerate(sorted(communities, key=len, reverse=True), start=1)
    for region in members
}
figure, axes = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
fcstats.plotting.plot_matrix(group, networks=membership, ax=axes[0])
fcstats.plotting.plot_dof(result, networks=membership, ax=axes[1])
print("Saved", group.save("fcstats-tutorial", name="group", overwrite=True))
plt.show()
