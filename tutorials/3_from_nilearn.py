# %% [markdown]
# # Moving from nilearn
#
# Change one import. nilearn's kinds give nilearn's numbers.

# %%
import matplotlib.pyplot as plt
import numpy as np
from nilearn import connectome
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fcstats
from fcstats import ConnectivityMeasure  # was: from nilearn.connectome import ConnectivityMeasure

# Two groups of 20 subjects. Region 0 drives region 1 in one group; in the other it is reversed.
weights = 0.6 * np.eye(6)
weights[0, 1] = 0.25
y = np.arange(40) % 2
noise = np.eye(6)
noise[2, 3] = noise[3, 2] = 0.5  # in everyone, regions 2 and 3 are correlated
X = [
    fcstats.simulate.var(weights.T if group else weights, 300 + i, noise=noise, rng=i)
    for i, group in enumerate(y)
]

ours = ConnectivityMeasure(kind="correlation").fit_transform(X)
theirs = connectome.ConnectivityMeasure(kind="correlation").fit_transform(X)
print("The same as nilearn:", np.array_equal(ours, theirs))

# %% [markdown]
# ## Add significance
#
# `significance` gives a tested result for each subject, and `alpha` zeroes the edges that fail the
# FDR. nilearn shrinks its correlations; the tests use the unshrunk ones.

# %%
measure = ConnectivityMeasure(kind="correlation", alpha=0.05)
print(measure.significance(X)[0].to_edge_table(alpha=0.05))
print(measure.fit_transform(X)[0].round(2))

# %% [markdown]
# ## Classify
#
# Correlation cannot see which way the drive runs. Granger causality can: its vectors keep both
# triangles. The order is fixed, so that all subjects' statistics are on one scale.

# %%
pipeline = make_pipeline(
    ConnectivityMeasure(vectorize=True, discard_diagonal=True, order=1),
    StandardScaler(),
    LogisticRegression(),
)
kinds = ["correlation", "mutual information", "granger causality"]
search = GridSearchCV(pipeline, {"connectivitymeasure__kind": kinds}).fit(X, y)
edges = search.best_estimator_[0].get_feature_names_out()
print("Most telling edges:", edges[np.argsort(-abs(search.best_estimator_[-1].coef_[0]))[:2]])

figure, ax = plt.subplots(figsize=(6, 2.5), layout="constrained")
ax.barh(kinds, search.cv_results_["mean_test_score"])
ax.axvline(0.5, color="black", linestyle=":")
ax.set_xlabel("Cross-validated accuracy (dotted: chance)")
plt.show()
