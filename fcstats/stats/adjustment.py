"""Degrees of freedom that allow for what all the regions of a scan have in common.

The modified test gives a term with effective sample size η and c conditioning columns

    η - c - 2 - n_confounds

degrees of freedom (Cliff et al. 2021, Physical Review Research 3, 013145). Adjusted, it has

    (η' - c) / κ - 2,    η' - 2 = (η - 2) · share,

where `share` is what the confounds left of the independent samples (see `span`), and κ is the
factor for bursts of noise and a filter's ringing ends (see `bursts`).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import Chain
from fcstats.stats.spectral import SpectralEstimates


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """It is false if there is nothing to allow for."""

    # In place of the stated count of confounds; None where that count is taken off as it is.
    confound_share: float | None = None
    # κ for each lag of the source, or one for a kind without lags; none for a calm scan.
    noise_factors: tuple[float, ...] = ()
    ringing_ends: bool = False

    def __bool__(self) -> bool:
        return self.confound_share is not None or bool(self.noise_factors)

    @classmethod
    def of_result(cls, settings: Mapping[str, Any]) -> Adjustment | None:
        """Read a result's settings. Give None if its test was made without looking for one."""
        recorded = settings.get("dof_adjustment")
        return None if recorded is None else cls.from_settings(recorded)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Adjustment:
        return cls(
            confound_share=settings.get("confound_share"),
            noise_factors=tuple(settings.get("noise_factors", ())),
            ringing_ends=settings.get("ringing_ends", False),
        )

    def settings(self) -> dict[str, Any]:
        """Return the keys that `from_settings` reads. An absent key means the default."""
        settings: dict[str, Any] = {}
        if self.confound_share is not None:
            settings["confound_share"] = self.confound_share
        if self.noise_factors:
            settings["noise_factors"] = list(self.noise_factors)
        if self.ringing_ends:
            settings["ringing_ends"] = True
        return settings

    @property
    def noise_factor(self) -> float:
        return float(np.mean(self.noise_factors or 1))

    @property
    def share_left(self) -> float:
        """Of the independent samples, roughly."""
        return (self.confound_share or 1) / self.noise_factor

    def degrees_of_freedom(self, chain: Chain, axis: TimeAxis) -> Array:
        assert chain.sample_size is not None
        size, spent = chain.sample_size, axis.spent
        if self.confound_share is not None:
            size, spent = 2 + (size - 2) * self.confound_share, spent - axis.n_confounds
        n_terms = size.shape[1]
        lags = np.arange(n_terms) % (chain.n_lags or n_terms)
        factors = np.take(self.noise_factors or [1.0], lags, mode="clip")
        return (size - chain.n_given - spent) / factors - 2

    def of_spectral(self, found: SpectralEstimates) -> SpectralEstimates:
        factor = self.noise_factor
        return replace(found, z=found.z / np.sqrt(factor), n_terms=found.n_terms / factor)
