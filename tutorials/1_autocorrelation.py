# %% [markdown]
# # Why autocorrelation breaks p-values
#
# The usual test of a correlation assumes that every volume is a fresh sample. A BOLD volume is
# much like the one before it, and more so after band-pass filtering. Here we simulate 80 regions
# that have nothing to do with each other, and count how many pairs each test calls related.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fcstats

raw = fcstats.simulate.bold_network(n_regions=80, coupling=0, rng=0).series
series = fcstats.preprocess(raw)  # detrend and band-pass 0.01-0.08 Hz
x, y = series.data[:, 0], series.data[:, 1]

# %% [markdown]
# ## 1200 volumes are not 1200 samples
#
# Bartlett's formula turns the two series' autocorrelations into the number of independent samples
# that their correlation really rests on.

# %%
print(f"{len(x)} volumes are worth {fcstats.effective_sample_size(x, y):.0f} independent samples")
for test in ("f", "modified"):
    result = fcstats.correlation(x, y, test=test)
    print(
        f"{test:>8}: r = {result.statistic:.2f}, p = {result.pvalue:.2g}, dof = {result.dof[0]:.0f}"
    )

# %% [markdown]
# ## Without and with the correction
#
# No pair is related, so a valid test's p-values are uniform and 5% of them fall below 0.05.

# %%
figure, axes = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
axes[0].plot(np.arange(400) * series.t_r, series.data[:400, :2])
axes[0].set(title="Two unrelated regions", xlabel="Time (s)", ylabel="Signal")
for ax, test, name in zip(axes[1:], ("f", "modified"), ("Usual", "Modified"), strict=True):
    pvalues = fcstats.connectivity(series, "correlation", test=test).to_edge_table().pvalue
    ax.hist(pvalues, bins=20, range=(0, 1))
    ax.set(
        title=f"{name} test: {(pvalues < 0.05).mean():.0%} below 0.05", xlabel="p", ylabel="Pairs"
    )

# %% [markdown]
# ## Check it on your own data
#
# Regions of different people are unrelated too, so two or more subjects are enough to measure the
# false-positive rate. A valid test lies on the diagonal.

# %%
subjects = [fcstats.preprocess(fcstats.simulate.bold_network(rng=i).series) for i in range(6)]
rates = fcstats.calibrate(subjects, "mutual information")
print(rates[rates.nominal == 0.05].round(3).to_string(index=False))
fcstats.plotting.plot_calibration(rates)
plt.show()
