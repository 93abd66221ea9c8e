"""The record of how a series was cleaned, from its producer to a result's sidecar.

One rule pools the records of a person's runs, and one compares the records of different scans.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from fcstats._messages import by_majority, check_count

FILTER_FIRST, REGRESS_FIRST = CLEANING_ORDERS = ("filter-first", "regress-first")
_TASK = ("task_regressors", "task_dof", "task_lead_factor", "design_columns", "response_may_remain")


@dataclass(frozen=True, kw_only=True)
class Step:
    """One call of `preprocess`."""

    detrend: bool = True
    high_pass: float | None = None
    low_pass: float | None = None
    confounds: int = 0
    trim: int = 0
    resampled: float | None = None  # the new sampling rate over the old
    # The share of the band that its low-pass kept, where confounds were regressed before it.
    band_kept: float | None = None

    def settings(self) -> dict[str, Any]:
        optional = ("resampled", "band_kept")
        return {k: v for k, v in asdict(self).items() if v is not None or k not in optional}


@dataclass(frozen=True, kw_only=True)
class Cleaning:
    """All that has been done to a series, here or by another tool."""

    high_pass: float | None = None  # Hz
    low_pass: float | None = None
    n_confounds: int = 0  # in all runs together
    # Whether more were regressed than `n_confounds` says; None as long as nobody has said.
    uncounted_confounds: bool | None = None
    cleaning_order: str | None = None  # of another tool's low-pass and regression, if known
    global_signal: bool = False  # it is known to be among the confounds
    task_regressors: int = 0  # by which a task's response was removed, in all runs together
    design_columns: int = 0  # the same, before cleaning made some of them needless
    task_dof: int = 0  # what they cost a Λ-test
    task_lead_factor: float | None = None  # and the factor on the lag test's variance
    response_may_remain: bool = False  # since confounds that are not known had changed its shape
    mean_fd: float | None = None  # mm
    preprocessing: tuple[Step, ...] = ()

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Cleaning:
        """Read a result's settings, or a series' history. An absent key means the default."""
        stated = _known_fields(cls, settings)
        steps = stated.pop("preprocessing", ())
        return cls(**stated, preprocessing=tuple(Step(**_known_fields(Step, s)) for s in steps))

    def settings(self) -> dict[str, Any]:
        """Return the keys that `from_settings` reads. The rarer ones are there only when set."""
        usual = ("high_pass", "low_pass", "n_confounds", "mean_fd")
        rarer = ("uncounted_confounds", "cleaning_order", "global_signal", *_TASK)
        settings = {name: getattr(self, name) for name in usual}
        settings |= {name: getattr(self, name) for name in rarer if getattr(self, name)}
        if self.preprocessing:
            settings["preprocessing"] = [step.settings() for step in self.preprocessing]
        return settings

    def with_count(self, n_confounds: int | None) -> Cleaning:
        """Say how many confounds were regressed in all. None says nothing."""
        if n_confounds is None:
            return self
        count = check_count("n_confounds", n_confounds, 0)
        return replace(self, n_confounds=count, uncounted_confounds=False)

    def after(self, step: Step) -> Cleaning:
        return replace(
            self,
            high_pass=step.high_pass or self.high_pass,
            low_pass=step.low_pass or self.low_pass,
            n_confounds=self.n_confounds + step.confounds,
            preprocessing=(*self.preprocessing, step),
        )

    def for_share(self, share: float) -> Cleaning:
        """Count only the confounds that fall to this share of the volumes."""
        steps = [replace(s, confounds=round(share * s.confounds)) for s in self.preprocessing]
        count = round(share * self.n_confounds_elsewhere) + sum(step.confounds for step in steps)
        return replace(self, n_confounds=count, preprocessing=tuple(steps))

    @property
    def complete_count(self) -> int | None:
        """Return `n_confounds` if it is known to be all."""
        return self.n_confounds if self.uncounted_confounds is False else None

    @property
    def n_confounds_elsewhere(self) -> int:
        """Count those that another tool regressed."""
        return max(self.n_confounds - sum(step.confounds for step in self.preprocessing), 0)

    def confounds_in_band(self, n_elsewhere: float) -> float:
        """Count the degrees of freedom that confounds cost in the band that is left.

        A filter that comes after a regression takes away part of what the regression used up.
        """
        count = n_elsewhere
        for step in self.preprocessing:
            count = count * (step.band_kept or 1) + step.confounds
        return count

    @property
    def resampled(self) -> bool:
        return any(step.resampled for step in self.preprocessing)

    @property
    def n_trimmed(self) -> int:
        """The volumes that were dropped from each end of each run."""
        return sum(step.trim for step in self.preprocessing)


def _known_fields(record: type, settings: Mapping[str, Any]) -> dict[str, Any]:
    names = (field.name for field in fields(record))
    return {name: settings[name] for name in names if settings.get(name) is not None}


def names_global_signal(confounds: Iterable[object]) -> bool:
    """Tell whether it is among these names, as fMRIPrep or C-PAC spell it."""
    return any(str(name).startswith(("global_signal", "GlobalSignal")) for name in confounds)


def band_text(high_pass: float | None, low_pass: float | None) -> str:
    if high_pass and low_pass:
        return f"band-passed {high_pass:g}-{low_pass:g} Hz"
    if high_pass or low_pass:
        return f"{'high' if high_pass else 'low'}-passed at {high_pass or low_pass:g} Hz"
    return ""


def same_value(a: float | None, b: float | None) -> bool:
    """Compare two cut-offs or repetition times, which sidecars round."""
    return a == b or bool(a and b and math.isclose(a, b, rel_tol=1e-4))


def pool(cleanings: Sequence[Cleaning], lengths: Sequence[int]) -> Cleaning:
    """Return the record of runs that are laid end to end. They must have one band."""
    uncounted = {cleaning.uncounted_confounds for cleaning in cleanings}
    orders = {cleaning.cleaning_order for cleaning in cleanings}
    displacements = [cleaning.mean_fd for cleaning in cleanings]
    mean_fd = None  # unless every run has one
    if None not in displacements:
        mean_fd = float(np.average(np.array(displacements), weights=lengths))
    factors = [cleaning.task_lead_factor or 1.0 for cleaning in cleanings]
    steps = []
    for alike in zip_longest(*(cleaning.preprocessing for cleaning in cleanings)):
        taken = [step for step in alike if step is not None]
        steps.append(replace(taken[0], confounds=sum(step.confounds for step in taken)))
    return replace(
        cleanings[0],
        n_confounds=sum(cleaning.n_confounds for cleaning in cleanings),
        uncounted_confounds=True if True in uncounted else None if None in uncounted else False,
        cleaning_order=orders.pop() if len(orders) == 1 else None,
        global_signal=any(cleaning.global_signal for cleaning in cleanings),
        task_regressors=sum(cleaning.task_regressors for cleaning in cleanings),
        design_columns=sum(cleaning.design_columns for cleaning in cleanings),
        task_dof=sum(cleaning.task_dof for cleaning in cleanings),
        task_lead_factor=float(np.average(factors, weights=lengths)) if max(factors) > 1 else None,
        response_may_remain=any(cleaning.response_may_remain for cleaning in cleanings),
        mean_fd=mean_fd,
        preprocessing=tuple(steps),
    )


def unlike(cleanings: Sequence[Cleaning], names: Sequence[str]) -> list[str]:
    """Say in which ways scans were cleaned so differently that their edges differ for it.

    The count of confounds may vary, as it does with CompCor, as long as every scan had some.
    """
    aspects: list[Callable[[Cleaning], str]] = [
        lambda c: band_text(_rounded(c.high_pass), _rounded(c.low_pass)) or "no known filter",
        _confounds_text,
        lambda c: "the global signal regressed" if c.global_signal else "the global signal kept",
        lambda c: "resampled" if c.resampled else "not resampled",
    ]
    said = (by_majority([aspect(c) for c in cleanings], names) for aspect in aspects)
    return [text for text in said if text]


def _confounds_text(cleaning: Cleaning) -> str:
    if cleaning.n_confounds:
        return "confounds regressed"
    return "no known confounds" if cleaning.uncounted_confounds else "no confounds"


def _rounded(cut_off: float | None) -> float | None:
    return cut_off and float(f"{cut_off:.2g}")
