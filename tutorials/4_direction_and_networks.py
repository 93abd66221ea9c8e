# %% [markdown]
# # Directed and network-level connectivity
#
# Granger causality (GC) asks whether one region's past helps to predict another, beyond that
# region's own past. In this simulation the first region of each network drives the other three.
# GC runs on unfiltered series: filtering smears the past into the present.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import fcstats

truth = fcstats.simulate.bold_network(n_regions=12, n_volumes=4800, rng=0)
series = fcstats.preprocess(truth.series, high_pass=None, low_pass=None)

# %% [markdown]
# ## Pairwise and conditional
#
# Two regions with a common driver predict each other. Conditioning on the past of all the other
# regions removes such edges, at a cost in degrees of freedom.

# %%
figure, axes = plt.subplots(1, 2, figsize=(12, 5.5), layout="constrained")
for ax, kind in zip(axes, ("granger causality", "conditional granger causality"), strict=True):
    fcstats.plotting.plot_circle(fcstats.connectivity(series, kind), ax=ax)

# %% [markdown]
# ## Does the source lead?
#
# A second noisy view of one signal also helps to predict the first, though nothing leads. To see
# that, take every lead out of the series: the surrogate keeps their correlations, and GC still
# finds arrows in it. `require_lead` keeps an arrow only if the lag test says that its source leads.

# %%
surrogate = fcstats.simulate.no_lag_surrogate(series, rng=0)
for name, data in (("simulated network", series), ("its surrogate", surrogate)):
    plain, led = (fcstats.connectivity(data, "gc", require_lead=lead) for lead in (False, True))
    print(f"{name}: {len(plain.to_graph().edges)} arrows, {len(led.to_graph().edges)} with a lead")

# %% [markdown]
# The lag test stands on its own too. It needs no model order, holds on filtered series, and says by
# how many seconds one region leads another.

# %%
lag = fcstats.connectivity(series, "lag")
print(lag.to_edge_table(alpha=0.01)[["source", "target", "delay"]].round(2))
fcstats.plotting.plot_matrix(lag)

# %% [markdown]
# ## Between networks
#
# `groups` makes one multivariate test per pair of networks. These three are independent, so let
# network A's driver reach into network B. Real networks have dozens of regions, and the test loses
# its level on sets that large: there, add `n_components="auto"` to use principal components.

# %%
data = series.to_frame()
data["B2"] += data["A1"].shift(1, fill_value=0)
between = fcstats.connectivity(data, "granger causality", groups=series.networks)
print(between.to_frame("qvalue").round(3))

# %% [markdown]
# ## What GC cannot tell you in fMRI
#
# BOLD is neural activity seen through a slow vascular response that differs between regions. Below,
# A drives B and nothing flows back. Give A the slower response, add measurement noise, and GC finds
# B → A too, and more strongly. The p-value is right: B's signal does predict A's. It is the step
# from prediction to neural cause that fails.

# %%
neural = fcstats.simulate.var([[0.5, 0.4], [0, 0.5]], 4800, rng=0)
noise = np.random.default_rng(1).standard_normal(neural.shape)
time = np.arange(0, 30, 0.72)


def bold(activity, peak):
    smooth = signal.lfilter(time**5 * np.exp(-5 * time / peak), 1, activity)
    return smooth / smooth.std()


seen = np.column_stack([bold(neural[:, 0], peak=7), bold(neural[:, 1], peak=4)]) + 0.2 * noise
for name, (a, b) in (("neural activity", neural.T), ("BOLD, slow in A", seen.T)):
    forward, back = fcstats.granger_causality(a, b), fcstats.granger_causality(b, a)
    print(
        f"{name}: A -> B {forward.statistic:.3f} (p = {forward.pvalue:.1g}), "
        f"B -> A {back.statistic:.3f} (p = {back.pvalue:.1g})"
    )
plt.show()
