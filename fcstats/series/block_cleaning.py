"""Repeat one run's cleaning on many voxels or vertices, as quickly as their number asks for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._types import Array
from fcstats.series.filtering import filtered

_MIN_FOR_FFT = 500  # volumes; a shorter run is quick enough in double precision
_TAIL = 1e-5  # of the filter's response, that may wrap around in the transform


@dataclass(frozen=True, eq=False)
class RunCleaner:
    """What `clean_run` did to a run's regions."""

    n_volumes: int
    times: Array  # the kept volumes
    sos: Array | None
    regressors: Array  # an orthonormal (kept volumes, columns), of confounds and any response
    trim: int = 0

    @cached_property
    def _padding(self) -> int | None:
        """Count the volumes that the filter reaches across. Give None if the FFT does not suit."""
        span = int(self.times[-1] - self.times[0]) + 1
        if span < _MIN_FOR_FFT:
            return None
        if self.sos is None:
            return 0
        response = np.abs(scipy.fft.irfft(self._gain(8 * span))[: 4 * span])
        reach = np.flatnonzero(response > _TAIL * response[0])[-1]
        return int(reach) if reach < span - 1 else None

    def _gain(self, size: int) -> Array:
        """Filtering forwards and backwards multiplies each frequency by its squared gain."""
        frequencies = 2 * np.pi * scipy.fft.rfftfreq(size)
        return np.asarray(np.abs(scipy.signal.sosfreqz(self.sos, frequencies)[1]) ** 2)

    @cached_property
    def _transform(self) -> tuple[int, Array]:
        span = int(self.times[-1] - self.times[0]) + 1
        size = scipy.fft.next_fast_len(span + 2 * (self._padding or 0), real=True)
        return size, self._gain(size).astype(np.float32)

    @cached_property
    def _bases(self) -> tuple[Array, Array]:
        dtype = float if self._padding is None else np.float32
        trend = scipy.linalg.orth(np.vander(self.times / self.times[-1], 2))
        mean = np.full(self.times.size, self.times.size**-0.5)
        return trend.astype(dtype), np.column_stack([mean, self.regressors]).astype(dtype)

    def __call__(self, values: Array) -> Array:
        """Take (columns, volumes), and give the kept volumes that trimming leaves.

        A column that is not finite, or of which nothing is left, comes back as zeros.
        """
        if self.times.size < 3:
            return np.zeros((len(values), 0), np.float32)
        trend, regressors = self._bases
        kept = values if self.times.size == self.n_volumes else values[:, self.times]
        with np.errstate(invalid="ignore", over="ignore"):
            # The first value is taken off exactly, so that the baseline costs no precision.
            first = kept[:, :1] if kept.dtype.kind == "f" else kept[:, :1].astype(np.float32)
            x = np.subtract(kept, first, order="C").astype(trend.dtype, copy=False)
            before = np.einsum("it,it->i", x, x)
        x[~np.isfinite(before)] = 0
        x -= (x @ trend) @ trend.T
        x = self._filtered(x)
        x -= (x @ regressors) @ regressors.T
        rounding = 1e4 * np.finfo(x.dtype).eps ** 2
        x[~(np.einsum("it,it->i", x, x) > rounding * before)] = 0
        left = np.searchsorted(self.times, [self.trim, self.n_volumes - self.trim])
        return np.asarray(x[:, slice(*left)])

    def _filtered(self, x: Array) -> Array:
        if self.sos is None:
            return x
        if self._padding is None:
            return np.ascontiguousarray(filtered(x.T, self.times, self.sos).T)
        rows, (size, gain) = self.times - self.times[0], self._transform
        span, padding = int(rows[-1]) + 1, self._padding
        whole = np.zeros((len(x), size), np.float32)
        whole[:, slice(span) if span == rows.size else rows] = x
        if span > rows.size:  # bridge the gaps with straight lines
            gaps = np.setdiff1d(np.arange(span), rows)
            after = np.searchsorted(rows, gaps)
            share = (gaps - rows[after - 1]) / (rows[after] - rows[after - 1])
            whole[:, gaps] = x[:, after - 1] * (1 - share) + x[:, after] * share
        # Each end is mirrored. The transform is circular, so the start's image goes last.
        whole[:, span : span + padding] = whole[:, span - 1 - padding : span - 1][:, ::-1]
        whole[:, size - padding :] = whole[:, padding:0:-1]
        spectrum = scipy.fft.rfft(whole)
        spectrum *= gain
        whole = scipy.fft.irfft(spectrum, size, overwrite_x=True)
        return np.ascontiguousarray(whole[:, slice(span) if span == rows.size else rows])


def cleaned_block(runs: list[Array], cleaners: list[RunCleaner]) -> Array:
    """Return (columns, kept volumes) of all runs, each of unit variance in each run."""
    parts = [cleaner(values) for values, cleaner in zip(runs, cleaners, strict=True)]
    for part in parts:
        lengths = np.sqrt(np.einsum("it,it->i", part, part) / max(part.shape[1], 1))
        part *= 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
    return parts[0] if len(parts) == 1 else np.hstack(parts)
