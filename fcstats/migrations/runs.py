"""Whether a result that an earlier release's `fcstats run` made would come out the same today."""

from dataclasses import replace
from typing import Any

import numpy as np

from fcstats._messages import wording_of
from fcstats.migrations.sidecars import FORMAT_VERSION, Sidecar, lacks_identity
from fcstats.series.cleaning import Cleaning, same_value
from fcstats.series.timeseries import TimeSeries, settings_of
from fcstats.stats.adjustment import Adjustment


def needs_rereading(run: dict[str, Any]) -> bool:
    """Each release has corrected how some inputs are read, so older results are checked once."""
    return bool(run.get("ReadBy", 0) < FORMAT_VERSION)


def predates_adjustment(run: dict[str, Any]) -> bool:
    """Before format 4, no test allowed for what a scan's regions have in common."""
    return bool(run.get("ReadBy", 0) < 4)


def same_inputs(run: dict[str, Any], digests: list[str], n_series: int) -> bool:
    """Compare checksums, of which the series' come first. Format 1 knew of fewer companions."""
    if not lacks_identity(run):
        return bool(run["Inputs"] == digests)
    return run["Inputs"][:n_series] == digests[:n_series] and set(run["Inputs"]) <= set(digests)


def stated_as_read(old: Sidecar, stated: dict[str, Any]) -> set[str]:
    """Name the stated settings that only repeat what the files said."""
    run = old["Run"]
    if "Read" in run:
        return {name for name, value in run["Read"].items() if stated[name] == value}
    same = {"high_pass", "low_pass", "n_confounds"}  # format 1 is read again instead
    if run["Reading"]["time_axis"] is None:
        same.add("time_axis")
    if stated["t_r"] == old["Settings"]["t_r"]:
        same.add("t_r")
    return same


def after_rereading(old: Sidecar, series: TimeSeries, adjusts: bool) -> Sidecar:
    """Complete the record of a result that stands: its cleaning, and its lack of adjustment."""
    nothing = {"dof_adjustment": Adjustment().settings()} if adjusts else {}
    settings = old["Settings"] | series._cleaning.settings() | nothing
    return old | {
        "Settings": settings,
        "Run": old["Run"] | {"Facts": old["Run"]["Facts"] | nothing},
    }


def _cleaned_alike(old: Cleaning, new: Cleaning, before_format_4: bool) -> bool:
    """Compare all that the earlier releases recorded."""
    old_steps, steps = ([replace(s, band_kept=None) for s in c.preprocessing] for c in (old, new))
    # They regressed unfiltered confounds out of a series that another tool had filtered.
    already_filtered = (new.high_pass, new.low_pass) != (steps[0].high_pass, steps[0].low_pass)
    if before_format_4 and steps[0].confounds and (already_filtered or new.uncounted_confounds):
        return False
    before = old.high_pass, old.low_pass, old.n_confounds, old_steps
    return before == (new.high_pass, new.low_pass, new.n_confounds, steps)


def read_alike(old: Sidecar, series: TimeSeries, notices: list[str]) -> bool:
    settings, now = old["Settings"], settings_of(series)
    cleanings = Cleaning.from_settings(settings), series._cleaning
    if not _cleaned_alike(*cleanings, predates_adjustment(old["Run"])):
        return False
    if "mean_fd" in settings and not same_value(settings["mean_fd"], now["mean_fd"]):
        return False
    if any(settings[name] != now[name] for name in ("t_r", "run_lengths", "censored")):
        return False
    # Values that are now left out of a mean show only in the notices about them.
    before = set(map(wording_of, old["Run"]["Notices"]))
    news = set(map(wording_of, notices)) - before
    if "Maps" in old:
        return not news and settings["seeds"] == now["seeds"]
    labels = list(settings["groups"] or old["Labels"])
    if old["Networks"] != (None if settings["groups"] else series.networks):
        return False
    has_places = old.get("Coordinates") or ("Coordinates" in old and series.coords is not None)
    if has_places and not settings["groups"] and not _same_places(old["Coordinates"], series):
        return False
    return not news and labels == series.labels


def _same_places(saved: list[Any], series: TimeSeries) -> bool:
    before = np.array(saved, dtype=float)
    return series.coords is not None and np.array_equal(before, series.coords, equal_nan=True)
