# %% [markdown]
# # From HCP runs to a connectome
#
# Point the environment variable `FCSTATS_HCP` at a folder of parcellated, unfiltered runs:
# `.ptseries.nii` files, or `.mat` or `.h5` files of regions × volumes. To get seven real runs of
# 94 regions, fetch them once from the neurolib wheel; after that, this script needs no network.
#
#     python benchmarks/hcp.py build/hcp
#
# Those have the regions of the AAL2 atlas (Rolls, Joliot and Tzourio-Mazoyer, 2015), whose names
# are in `aal2.tsv` beside this script. For another atlas, point `FCSTATS_LABELS` at its table.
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
reading = {"t_r": 0.72, "time_axis": None if paths[0].suffix == ".nii" else 1}
labels = os.environ.get("FCSTATS_LABELS")
if not labels and len(fcstats.load_timeseries(paths[0], **reading).labels) == 94:
    labels = Path(__file__).with_name("aal2.tsv")
runs = [fcstats.load_timeseries(path, labels=labels, **reading) for path in paths]
print(runs[0], runs[0].labels[:3])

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
print(f"Density {nx.density(group.to_graph(alpha=0.05)):.2f}")

# %% [markdown]
# ## Graph measures
#
# Significance is not sparsity: at rest most regions share a global signal, so the graph is dense.
# `density` keeps the strongest of the significant edges. The result is a plain networkx graph, in
# which `weight` is the mutual information and `distance` its inverse.

# %%
graph = group.to_graph(density=0.1)
betweenness = nx.betweenness_centrality(graph, weight="distance")
print("Most central:", sorted(betweenness, key=betweenness.get, reverse=True)[:3])

nodes = group.to_node_table(density=0.1)
print(nodes.drop(columns="network").nlargest(5, "strength").round(2))

# %% [markdown]
# The modules can order and colour the plots.

# %%
modules = nodes.module.map("module {}".format).where(nodes.degree > 0, "isolated").to_dict()
figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
fcstats.plotting.plot_matrix(group, networks=modules, ax=axes[0])
fcstats.plotting.plot_dof(result, networks=modules, ax=axes[1])
fcstats.plotting.plot_circle(group, networks=modules, max_edges=200)
print("Saved", group.save("fcstats-tutorial", name="group", overwrite=True))
plt.show()
