# %% [markdown]
# # From a pipeline's folder to a finding
#
# This goes through a whole study with the command line, and draws its figure in Python. First we
# make a folder as XCP-D would leave it, for 40 simulated people. In the patients, network A is
# more weakly coupled. With your own data, skip this step.

# %%
import json
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fcstats

Path("fcstats-tutorial/xcpd").mkdir(parents=True, exist_ok=True)
study = Path("fcstats-tutorial")
description = {"Name": "Simulated", "GeneratedBy": [{"Name": "xcp_d"}]}
(study / "xcpd/dataset_description.json").write_text(json.dumps(description))

rng = np.random.default_rng(0)
people = pd.DataFrame({"participant_id": [f"sub-{i:02}" for i in range(40)]})
people["group"] = ["control", "patient"] * 20
people["age"] = rng.integers(20, 60, 40)
people.to_csv(study / "participants.tsv", sep="\t", index=False)

for subject, group in zip(people.participant_id, people.group, strict=True):
    table = fcstats.simulate.bold_network(16, 600, rng=rng).series.to_frame()
    if group == "patient":
        table.iloc[:, :4] = fcstats.simulate.bold_network(4, 600, coupling=0.1, rng=rng).series.data
    folder = study / "xcpd" / subject / "func"
    folder.mkdir(parents=True, exist_ok=True)
    start = folder / f"{subject}_task-rest_space-fsLR"
    table.to_csv(f"{start}_seg-Toy_stat-mean_timeseries.tsv", sep="\t", index=False)
    Path(f"{start}_desc-denoised_bold.json").write_text(json.dumps({"RepetitionTime": 0.72}))


def shell(command):
    """Run a command as if it were typed in the study's folder, and show what it prints."""
    words = [sys.executable, "-m", *shlex.split(command)]
    print(subprocess.run(words, cwd=study, check=True, stdout=subprocess.PIPE, text=True).stdout)


# %% [markdown]
# ## Look before you run
#
# A dry run shows how the folder is read, and what the run will cost. Check the subjects, the
# repetition time (TR) and what was already done to the series.

# %%
shell("fcstats run xcpd --kind correlation --out results --dry-run")

# %% [markdown]
# ## A connectome for each person

# %%
shell("fcstats run xcpd --kind correlation --out results")

# %% [markdown]
# ## Patients against controls
#
# The formula holds the group, and age as a covariate. Read the first sentence of the answer: it
# says what a positive effect means.

# %%
shell(
    "fcstats compare results --participants participants.tsv --formula 'group + age' "
    "--term group --out comparison"
)

# %% [markdown]
# ## The figure
#
# On the left are the edges that differ. On the right is the strongest of them, in each person. The
# report that `compare` wrote has a methods paragraph to go with it.

# %%
found = fcstats.load_connectivity(
    study / "comparison/compare_term-group_stat-correlation_relmat.json"
)
top = found.to_edge_table().sort_values("pvalue").iloc[0]
cohort = fcstats.load_cohort(study / "results", "correlation")
values = np.array([result.to_frame().loc[top.source, top.target] for result in cohort])
groups = people.set_index("participant_id").group[[f"sub-{name}" for name in cohort.subjects]]

figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.2), layout="constrained", dpi=150)
fcstats.plotting.plot_matrix(found, title="Patients less controls", ax=axes[0])
for place, group in enumerate(["control", "patient"]):
    own = values[groups.to_numpy() == group]
    axes[1].scatter(place + rng.uniform(-0.15, 0.15, own.size), own, s=14)
axes[1].set_xticks([0, 1], ["Controls", "Patients"])
axes[1].set(xlim=(-0.5, 1.5), ylabel=f"Correlation of {top.source} and {top.target}")
plt.show()
