"""Which values of a cohort are too far from what its other scans lead one to expect.

docs/review.md gives the method, and how many healthy people it marks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsapp.imaging.grids.volume import Array

MIN_COHORT = 6
#: The share of sound scans that may have an outlier in any of their measures.
FALSE_ALARMS = 0.01
# Student's degrees of freedom. Real measures have longer tails than a normal distribution, and the
# least spreads keep a small cohort from needing fewer.
DEGREES = 18
SLOPE_SD = 0.3
# So many scans tell how far a site lies from the others.
MIN_SITE = 3
SCANS_PER_AGE_TERM, MAX_AGE_TERMS = 15, 3
# Values this many spreads from the fit weigh less in it, and count as only so far in the spread.
FAR = 3.0
ROUNDS = 5


@dataclass(frozen=True)
class Variation:
    """How the logarithm of a measure varies among healthy people."""

    #: The least standard deviation that a cohort is taken to have.
    spread: float
    #: Added first, so that 0 has a logarithm. With -1, it is taken of what a score lacks of 1.
    offset: float = 0.0
    #: Against the logarithm of head size, before the cohort is seen. None leaves size out.
    slope: float | None = None
    #: `low` or `high`, if the other side is no cause for doubt.
    worse: str | None = None

    def logarithm(self, values: Array) -> Array:
        """The logarithm after the offset, with the sign that makes it rise with the values."""
        sign = -1 if self.offset < 0 else 1
        return np.asarray(sign * np.log(np.maximum(sign * (values + self.offset), 1e-6)))


def _centred(values: Array) -> Array:
    """An unknown value is taken for the median."""
    known = np.isfinite(values)
    return np.where(known, values - np.median(values[known]), 0) if known.any() else known * 0.0


def _age_terms(years: Array) -> list[Array]:
    count = min(np.isfinite(years).sum() // SCANS_PER_AGE_TERM, MAX_AGE_TERMS)
    age = _centred(np.log(years + 1))
    return [(age / max(age.std(), 0.05)) ** power for power in range(1, count + 1)]


def _site_offsets(y: Array, sites: Array) -> tuple[Array, float]:
    """Each scan's site's median, or the usual one for a small site; and how far sites scatter."""
    numbers, counts = np.unique(sites, return_counts=True)
    medians = {site: np.median(y[sites == site]) for site in numbers[counts >= MIN_SITE].tolist()}
    if len(medians) < 2:
        return np.full(len(y), np.median(y)), 0
    offsets = np.full(sites.max() + 1, np.median([*medians.values()]))
    offsets[[*medians]] = [*medians.values()]
    return offsets[sites], float(np.std([*medians.values()], ddof=1))


def _deviations(
    values: Array, variation: Variation, heads: Array, years: Array, sites: Array
) -> Array:
    """Each scan's distance from the fit to the others, in their standard deviations."""
    y, terms = variation.logarithm(values), [np.ones(len(values)), *_age_terms(years)]
    prior_sd = [np.inf, *[1.0] * len(terms[1:])]
    if variation.slope is not None:
        terms, prior_sd = [*terms, size := _centred(np.log(heads))], [*prior_sd, SLOPE_SD]
        y = y - variation.slope * size
    offsets, scatter = _site_offsets(y, sites)
    for site in np.unique(sites) if scatter else ():
        terms.append(sites == site)
        prior_sd.append(max(scatter, variation.spread))
    x, residuals = np.stack(terms, axis=1), y - offsets
    for _ in range(ROUNDS):
        scale = max(1.4826 * float(np.median(np.abs(residuals))), variation.spread)
        weights = np.minimum(1, (FAR * scale / np.maximum(np.abs(residuals), 1e-9)) ** 4)
        inverse = np.linalg.inv(x.T * weights @ x + np.diag((scale / np.array(prior_sd)) ** 2))
        residuals = y - x @ (inverse @ (x.T @ (weights * y)))
    reach = (x @ inverse * x).sum(axis=1)
    own = np.minimum(weights * reach, 0.99)
    # Leaving a scan out of the fit gives this residual, and makes the fit less sure there.
    scaled = residuals / (1 - own) / np.sqrt(1 + reach / (1 - own))
    squares = np.minimum(scaled**2, (FAR * scale) ** 2)
    spreads = np.sqrt((squares.sum() - squares) / (len(y) - 1))
    return np.asarray(scaled / np.maximum(spreads, variation.spread))


def find_outliers(
    table: Array, variations: Sequence[Variation], heads: Array, years: Array, sites: Array
) -> Array:
    """For a table of scans by measures: the deviation of each outlier, and 0 elsewhere.

    `heads` are sizes, and `sites` whole numbers. Any of the other values may be NaN.
    """
    found, known = np.zeros(table.shape), np.isfinite(table)
    judged = np.flatnonzero(known.sum(axis=0) >= MIN_COHORT).tolist()
    limit = -special.stdtrit(DEGREES, FALSE_ALARMS / max(len(judged), 1) / 2)
    for column in judged:
        rows, variation = known[:, column], variations[column]
        scans = heads[rows], years[rows], sites[rows]
        deviations = _deviations(table[rows, column], variation, *scans)
        under = (deviations < -limit) & (variation.worse != "high")
        over = (deviations > limit) & (variation.worse != "low")
        found[rows, column] = deviations * (under | over)
    return found
