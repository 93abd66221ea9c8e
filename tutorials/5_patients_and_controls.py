# %% [markdown]
# # Patients against controls
#
# A simulated study of 80 people, so that the answer is known. In patients, the edges between two of
# four networks are changed a little: some are stronger, and some weaker. Real effects are often
# like that. They are spread over many edges, and too weak to show in any one of them.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fcstats

rng = np.random.default_rng(0)
participants = pd.DataFrame(
    {
        "participant_id": [f"sub-{i:02}" for i in range(80)],
        "group": ["control", "patient"] * 40,
        "age": rng.integers(20, 60, 80),
    }
)
networks = np.repeat(["Visual", "Motor", "Attention", "Default"], 12)
labels = [f"{network} {i % 12 + 1}" for i, network in enumerate(networks)]
usual = 0.7 * np.eye(48) + 0.3 * (networks[:, None] == networks)
change = np.zeros((48, 48))
change[24:36, 36:] = rng.choice([-0.03, 0.03], (12, 12))  # between Attention and Default


def scan(group):
    correlations = usual + (change + change.T if group == "patient" else 0)
    data = rng.multivariate_normal(np.zeros(48), correlations, 150)
    return fcstats.TimeSeries(data, labels, networks=networks)


results = [fcstats.connectivity(scan(group), "correlation") for group in participants.group]

# %% [markdown]
# ## The answer in words
#
# One call tests four levels: the whole connectome, each pair of networks, each region, and each
# edge. For the output folder of `fcstats run`, give it `fcstats.load_cohort(folder)` and no
# `subjects`.

# %%
model = {"formula": "group + age", "term": "group", "subjects": participants.participant_id}
study = fcstats.compare(results, participants, **model, rng=0)
print(study.conclusion.replace(". ", ".\n"))

# %% [markdown]
# ## Is there a difference, and how large is it?
#
# The whole connectome is one test, so it needs no correction. For its size, each person gets a
# score on the pattern that the other people show. Nobody helps to make their own pattern, so the
# scores' effect is not overestimated.

# %%
print(study.findings["connectome"][["pvalue", "effect"]])
scores = study.findings["scores"]
scores.boxplot("score", by="group", grid=False, figsize=(3.5, 3))
plt.suptitle("")
plt.show()

# %% [markdown]
# ## Where does it lie?
#
# `qvalue` controls the false discovery rate, and `pvalue_fwe` the chance of any false finding. A
# pair of networks can differ though its mean does not, as here, where the changes cancel.

# %%
columns = ["pvalue", "qvalue", "pvalue_fwe"]
print(study.findings["networks"].nsmallest(3, "pvalue")[["source", "target", *columns]])
print(study.findings["regions"].nsmallest(5, "pvalue")[["region", *columns]])

# %% [markdown]
# ## Single edges
#
# Each edge has a standardised effect with its interval. The true Cohen's d of the changed edges is
# about 0.37. Those at the top of the table look twice as large, because they were picked for their
# size. So a study that finds no edge has not shown that there is none.

# %%
edges = study.to_edge_table().nsmallest(5, "pvalue")
print(edges[["source", "target", "standardized_effect", "standardized_low", "qvalue"]].round(2))
fcstats.plotting.plot_matrix(study, alpha=None, title="Each edge's t, significant or not")
plt.show()

# %% [markdown]
# ## A question that was chosen beforehand
#
# If you knew where to look before you saw the data, name those networks. Fewer edges need less
# correction, so a smaller effect can be found. Choosing them from the results above would be wrong.

# %%
chosen = fcstats.compare(results, participants, **model, rng=0, regions=["Attention", "Default"])
for name, found in (("all edges", study), ("two networks", chosen)):
    print(f"{name}: an edge needs d = {found.settings['detectable_effect']:.2f} for 80% power")
