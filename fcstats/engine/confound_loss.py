"""What confounds cost a scan: as stated, as seen in the regions' span, or, if neither, a warning.

After a low-pass filter, each confound costs one of the few independent samples that are left.
Before it, a confound costs every frequency a little, and the filter then removes most of those.
The limits come from `benchmarks/shared_noise.py`; docs/validation.md has its results.
"""

from typing import NamedTuple

import numpy as np

from fcstats._messages import counted, notify, option, python_or_cli_text
from fcstats.engine.problem import Problem
from fcstats.series.cleaning import FILTER_FIRST, REGRESS_FIRST, Cleaning
from fcstats.series.task import span_of_task
from fcstats.series.timeseries import TimeSeries, time_axis_of
from fcstats.stats.adjustment import Adjustment
from fcstats.stats.span import MAX_SAMPLED_REGIONS, WHOLE, Span, measure_span
from fcstats.stats.validity import (
    estimate_filter_rolloff,
    looks_cleaned,
    subsample_columns,
    typical_sample_sizes,
)

_UNCOUNTED, _UNKNOWN_ORDER = WARNINGS = ("uncounted-confounds", "cleaning-order")
_AGREEMENT = 1.1  # two accounts of the degrees of freedom within this ratio are the same
_USUAL_COUNT = 36  # the largest of the common models
# The share of the samples that confounds can take unnoticed before a rate of 5% passes 7%.
_HARMLESS, _HARMLESS_BEFORE_FILTER = 0.09, 0.18
# Two regions lose the same directions in time, but one's past and the other's present mostly do
# not. So Granger causality loses far less: about this power of the share.
_ACROSS_LAGS = 0.25
# After a low-pass, much of what confounds leave lies at the band's edge and is weak. That costs
# about this further power of the share.
_UNEVENNESS = 0.25


def all_done_here(series: TimeSeries) -> bool:
    """Tell whether `preprocess` regressed every confound, and did not filter afterwards."""
    cleaning = series._cleaning
    return bool(cleaning.preprocessing) and cleaning.confounds_in_band(0) == cleaning.complete_count


def span_of(regions: Problem, series: TimeSeries) -> Span | None:
    if series.task:
        return span_of_task(series.task)
    columns = subsample_columns(regions.context, MAX_SAMPLED_REGIONS)
    everything = columns.size == len(regions.series)  # which spares a copy
    return measure_span(regions.series if everything else regions.series[columns], regions.axis)


def confound_share(
    regions: Problem, series: TimeSeries, span: Span | None, noise: Adjustment, sensitivity: int
) -> float | None:
    """Return the share of a test's independent samples that confounds left.

    Give None where there were none, or where a calm scan's stated count is right as it is.
    The test is `sensitivity` times as easily harmed by a loss as a correlation is.
    """
    cleaning, lagged = series._cleaning, regions.kind.is_granger
    loss_is_seen = span is not None and span.share < WHOLE
    if cleaning.complete_count is None and not loss_is_seen and not lagged:
        _ask_for_the_count(regions, series, span is not None, sensitivity)
    accounts = [_Loss(span.share, span.low_passed)] if span and loss_is_seen else []
    as_stated = 1.0
    if cleaning.n_confounds:
        samples = float(np.nanmedian(typical_sample_sizes(regions.some_series(), regions.axis)))
        accounts.append(_stated_loss(regions, cleaning, samples, span_is_seen=span is not None))
        # What is left once a region's own past is taken out is nearly white.
        as_stated = 1 - cleaning.n_confounds / (regions.axis.rows.size if lagged else samples)
    if not accounts:
        return None
    share, after_filter = min(accounts)  # a loss that is both stated and seen counts once
    if not share > 0:
        return None  # the count itself then leaves no degrees of freedom
    if lagged:
        share **= _ACROSS_LAGS
    elif after_filter:
        # The noise factor sees that unevenness too, and with ringing ends even some of the loss.
        uneven = share**-_UNEVENNESS
        share *= min(noise.noise_factor / uneven, uneven if noise.ringing_ends else 1)
    agrees = cleaning.n_confounds and 1 / _AGREEMENT < as_stated / share < _AGREEMENT
    return None if agrees and not noise else share


class _Loss(NamedTuple):
    share: float  # that is left
    after_filter: bool = False


def _stated_loss(regions: Problem, cleaning: Cleaning, samples: float, span_is_seen: bool) -> _Loss:
    elsewhere = cleaning.n_confounds_elsewhere
    if_regressed_first = 1 - cleaning.confounds_in_band(0) / samples
    if_regressed_first *= 1 - elsewhere / regions.axis.rows.size
    if span_is_seen:  # which shows the loss itself, unless the regression came before a filter
        return _Loss(if_regressed_first)
    low_passed = (
        cleaning.low_pass or estimate_filter_rolloff(regions.some_series(), regions.axis).low_passed
    )
    if not low_passed or cleaning.cleaning_order == REGRESS_FIRST:
        return _Loss(if_regressed_first)
    if_filtered_first = min(1 - cleaning.confounds_in_band(elsewhere) / samples, if_regressed_first)
    matters = if_regressed_first > _AGREEMENT * if_filtered_first and not regions.kind.is_granger
    if matters and not cleaning.cleaning_order:
        notify(
            _UNKNOWN_ORDER,
            "The confounds are counted in full, which is right if they were regressed after the "
            "filter, as nilearn does. If they were regressed before it, p-values are too large. "
            f"The regions are too few to show which; give {option('cleaning_order', FILTER_FIRST)} "
            f"or {option('cleaning_order', REGRESS_FIRST)}"
            f"{python_or_cli_text(' to TimeSeries or load_timeseries', '')}.",
        )
    return _Loss(if_filtered_first, after_filter=True)


def _ask_for_the_count(
    regions: Problem, series: TimeSeries, span_is_seen: bool, sensitivity: int
) -> None:
    """Warn if the series looks cleaned, and the usual confounds could have done unseen harm."""
    cleaning, axis = series._cleaning, regions.axis
    usual = _USUAL_COUNT * len(axis.runs) * sensitivity
    short = usual > _HARMLESS_BEFORE_FILTER * axis.rows.size
    if span_is_seen and not short:
        return
    spectrum = estimate_filter_rolloff(subsample_columns(regions.some_series(), 16), axis)
    low_passed = bool(cleaning.low_pass) or spectrum.low_passed
    said = cleaning.uncounted_confounds or low_passed
    if not (said or looks_cleaned(series.data.T, time_axis_of(series), spectrum)):
        return
    in_band = cleaning.confounds_in_band(usual) - cleaning.confounds_in_band(0)
    order = cleaning.cleaning_order if low_passed else None
    could_be_hidden = not span_is_seen and order != REGRESS_FIRST
    could_be_first = low_passed and order != FILTER_FIRST
    if could_be_hidden and in_band > _HARMLESS * spectrum.band * axis.rows.size:
        cause = f"{counted(regions.context.size, 'region')} are too few to show it"
    elif could_be_first and short:
        cause = "the regions cannot show those that were regressed before a filter"
    else:
        return
    where = "n_confounds to ConnectivityMeasure, TimeSeries, load_timeseries or seed_map"
    notify(
        _UNCOUNTED,
        f"The series looks cleaned, but the number of its confounds is not known, and {cause}. If "
        "there were any, p-values are too small. Give their number, or 0, as "
        f"{python_or_cli_text(where, '--n-confounds (or n_confounds in a table of --inputs)')}.",
    )
