"""From a chain of partial correlations to a p-value, under each of the tests.

A term with effective sample size η and c conditioning columns has n = η - c - 2 degrees of freedom,
and the modified test's p-value is P(Λ* ≤ Λ) for those n; see
Cliff et al. (2021, Physical Review Research 3, 013145).
The F-test puts the number of volumes T for η. The χ² test refers -T log Λ to χ².
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fcstats._types import Array
from fcstats.stats.adjustment import Adjustment
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import Chain
from fcstats.stats.gamma_series import upper_tail
from fcstats.stats.spectral import SpectralEstimates
from fcstats.stats.tail import beta_sf, log_tails, single_term_sf

TESTS = ("modified", "f", "chi2")
# Granger causality also has "fast": the modified test with autocorrelations taken under the null.
MODIFIED_TESTS = ("modified", "fast")
GRANGER_TESTS = (*MODIFIED_TESTS, "f", "chi2")


class Score(NamedTuple):
    pvalue: Array  # NaN where a term has under one degree of freedom, or r is NaN
    dof: Array  # (tests, terms)


def expected_minus_log_lambda(dof: Array) -> Array:
    """Return each term's mean under the null, ψ((n + 1)/2) - ψ(n/2); NaN under one degree."""
    inverse = 1 / np.where(dof >= 1, dof, np.nan)
    square = inverse * inverse
    mean = inverse + square * (0.5 - square * (0.25 - square * (0.5 - square * 2.125)))
    small = inverse > 1 / 30  # where the series is not yet exact
    mean[small] = special.digamma((dof[small] + 1) / 2) - special.digamma(dof[small] / 2)
    return mean


def degrees_of_freedom(
    chain: Chain, axis: TimeAxis, test: str, adjustment: Adjustment | None = None
) -> Array:
    size = chain.sample_size if test in MODIFIED_TESTS else axis.rows.size
    assert size is not None
    if test in MODIFIED_TESTS and adjustment:
        dof = adjustment.degrees_of_freedom(chain, axis)
    else:
        dof = size - (chain.n_given + 2 + axis.spent)
    return np.where(np.isnan(chain.r), np.nan, dof)


def score(
    chain: Chain | SpectralEstimates,
    axis: TimeAxis,
    test: str,
    quick: bool = False,
    adjustment: Adjustment | None = None,
) -> Score:
    """Test each row of a chain, or each spectral estimate, on its `axis`.

    A `quick` F-test has nine digits. Only the modified test takes the `adjustment`: the others
    are there to be compared with.
    """
    if isinstance(chain, SpectralEstimates):
        pvalue, dof = (adjustment.of_spectral(chain) if adjustment else chain).score(test)
        return Score(pvalue, dof[:, None])
    s, dof = chain.minus_log_lambda, degrees_of_freedom(chain, axis, test, adjustment)
    enough = (dof >= 1).all(axis=1)
    valid = slice(None) if enough.all() else enough  # a slice spares the copies
    pvalue = np.full(s.shape, np.nan)
    if test in MODIFIED_TESTS or (quick and test == "f" and dof.shape[1] == 1):
        pvalue[valid] = lambda_star_pvalue(s[valid], dof[valid])
    elif test == "chi2":
        pvalue[valid] = special.chdtrc(dof.shape[1], (axis.rows.size - axis.spent) * s[valid])
    else:
        pvalue[valid] = _rao_pvalue(s[valid], dof[valid], chain.n_responses)
    return Score(pvalue, dof)


def lambda_star_pvalue(s: Array, dof: Array) -> Array:
    if dof.shape[1] == 1:
        return single_term_sf(s, dof[:, 0])
    s = np.maximum(s, 1e-100)
    pvalue = upper_tail(s, dof)
    if (slow := np.isnan(pvalue)).any():
        pvalue[slow] = np.exp(log_tails(s[slow], dof[slow])[0])
    return pvalue


def _rao_pvalue(s: Array, dof: Array, k: int) -> Array:
    """Rao's F for Wilks' criterion: the ordinary F-test when either side has one column."""
    m = dof.shape[1] // k
    root = np.sqrt((k * k * m * m - 4) / (k * k + m * m - 5)) if min(k, m) > 1 else 1
    denominator = root * (dof[:, m - 1] + (m - k - 1) / 2) - (k * m - 2) / 2
    return beta_sf(s / root, denominator / 2, k * m / 2)
