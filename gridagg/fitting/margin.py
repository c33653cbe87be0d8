"""Choosing one risk's law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gridagg.errors import InputError, collected_warnings, unknown_name, warn
from gridagg.fitting.losses import Losses, read_flags, read_losses, with_one_limit
from gridagg.fitting.margin_families import FAMILIES
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.parametric import ParametricFit
from gridagg.fitting.result import FamilyNames, best_of, family_names, near_in_aic, prefer
from gridagg.fitting.spliced import SplicedFit
from gridagg.fitting.weights import Weights, weight_doubts, worth
from gridagg.inputs.aliases import Number, Numbers
from gridagg.inputs.columns import as_column
from gridagg.numerics.arrays import quietly

MARGIN_FAMILIES = ("pareto", *FAMILIES, "spliced")
FEWEST_FOR_A_TAIL = 100
"""Fewer losses have too few peaks to reject a family."""
_REJECTED, _SUSPECT = 12.0, 4.0
"""Twice the log of a likelihood ratio. A right family seldom passes the first, once in some hundred samples."""
_OVERSTATED = 1.25
"""A suspect family is rejected if its ES is this many times the spliced law's: its body, not its tail, has set that."""
_NOTABLE_SHARE, _NOTABLE_COUNT, _NOTABLE_TAIL = 0.02, 10, 0.1
"""A pile below the top matters with this share and number of the losses, if it lies in this tail."""


def fit_margin(
    values: Numbers,
    family: str | Sequence[str] | None = None,
    truncation: Number | None = None,
    *,
    censored: Number | Numbers | None = None,
    threshold: Number | None = None,
    weights: Numbers | None = None,
) -> MarginFit:
    """Fit one risk's law by maximum likelihood.

    Parameters
    ----------
    values : list of floats
        The losses.
    family : str or list of str, optional
        Any of pareto, lomax, lognormal, gamma, weibull, loglogistic, burr and spliced; by default all. The least AIC
        wins, unless the largest losses reject its tail: then "spliced" does, which is the data's own body with a
        generalised Pareto tail. By default, too, a pile of losses at the top is taken as a limit that the model keeps.
    truncation : float, optional
        Only values above it are kept, and the model is the law of such a value. Without it, zeros become an atom.
    censored : float or list of 0 and 1, optional
        A limit, or a flag for each value that is known only to be at least that large.
    threshold : float, optional
        Where a spliced tail starts. By default ``1.5 * n**(2/3)`` of n losses lie above it, and at most a quarter.
    weights : list of numbers, optional
        Whole numbers count repeats of a row. Others are relative.

    Returns
    -------
    MarginFit
        Its `model` is the law.

    Raises
    ------
    InputError
        If a value is missing, or no family that was named can be fitted.

    Warns
    -----
    GridaggWarning
        For each of the fit's `doubts`, such as an estimate on the boundary of its family.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.fit_margin(ga.Lomax(2).sample(100_000, rng=0), "spliced", threshold=3).parameters["shape"], 1)
    0.5
    """
    column = as_column(values, "the values")
    rows = Weights(weights, [column])
    flags = read_flags(censored, len(column), rows.rows)
    fit = fit_losses(
        read_losses(
            with_one_limit(column[rows.rows]), truncation, flags, rows.values, may_be_spliced(family, threshold)
        ),
        family,
        threshold,
    )
    for doubt in fit.doubts:
        warn(doubt)
    return fit


def may_be_spliced(family: FamilyNames, threshold: Number | None) -> bool:
    return threshold is not None if family is None else "spliced" in family_names(family, MARGIN_FAMILIES)


def refuse_threshold(threshold: Number | None, family: object) -> None:
    if threshold is not None:
        raise InputError(f"A threshold is where a spliced tail starts, but the family is {family!r}. Leave one out.")


def fit_losses(losses: Losses, family: FamilyNames, threshold: Number | None = None) -> MarginFit:
    names = family_names("spliced" if family is None and threshold is not None else family, MARGIN_FAMILIES)
    for name in (names := [name.replace("log_", "log") for name in names]):
        if name not in MARGIN_FAMILIES:
            raise unknown_name("family", name, MARGIN_FAMILIES)
    if "spliced" not in names:
        refuse_threshold(threshold, family)
    is_capped = losses.limit is not None and (family is None or names == ["spliced"])
    used = losses.capped() if is_capped else losses
    fit: MarginFit
    if names == ["spliced"] or losses.values.min() < 0:
        fit = SplicedFit(used, threshold)
        fit.candidates = (fit,)
    else:
        fit = best_of([name for name in names if name != "spliced"], lambda name: ParametricFit(name, used))
        if "spliced" in names and len(used.values) >= FEWEST_FOR_A_TAIL:
            with suppress(InputError):
                fit = _by_tail(fit, SplicedFit(used, threshold))
    fit.doubts += _pile_doubts(losses, is_capped)
    if len(fit.candidates) > 1 and not isinstance(fit, SplicedFit):
        fit.doubts += weight_doubts(losses.weights)
    return fit


def _by_tail(best: MarginFit, spliced: SplicedFit) -> MarginFit:
    """The first family near the least AIC whose tail is not rejected, or else the spliced law."""
    chosen = next((fit for fit in near_in_aic(best) if not _is_rejected(fit, spliced)), spliced)
    if chosen is not best:
        prefer(chosen, best, f"the {len(spliced._peaks.excesses):,} largest losses reject its tail")
    return chosen


def _is_rejected(fit: MarginFit, spliced: SplicedFit) -> bool:
    if not _SUSPECT < (ratio := _tail_ratio(fit, spliced)) <= _REJECTED:
        return ratio > _REJECTED
    with collected_warnings():
        own, other = (float(part.model.expected_shortfall("99/100")) for part in (fit, spliced))
    return own > _OVERSTATED * other


@quietly
def _tail_ratio(fit: MarginFit, spliced: SplicedFit) -> float:
    """Of the likelihoods in which a loss below the threshold counts only as that (Diks, Panchenko and van Dijk)."""
    losses, peaks, start = fit._losses, spliced._peaks, np.array([spliced._threshold])
    # Below the threshold, a censored loss may belong to either part. Then only the tail's shape is compared.
    below = 0 if losses.censored[losses.values <= start].any() else losses.count - peaks.weights.sum()

    def log_likelihood(own: MarginFit) -> float:
        (log_sf, log_pdf), passed = own._log_tails(start + peaks.excesses), float(own._log_tails(start)[0][0])
        tail = float(peaks.weights @ np.where(peaks.is_known, log_pdf, log_sf))
        return tail + below * float(np.log(-np.expm1(passed))) if below else tail - peaks.weights.sum() * passed

    ratio = 2 * worth(peaks.weights) * (log_likelihood(spliced) - log_likelihood(fit))
    return float(np.nan_to_num(ratio, nan=math.inf))


def _pile_doubts(losses: Losses, is_capped: bool) -> tuple[str, ...]:
    if losses.limit is None:
        # A pile lower down matters if it would be smoothed away at the levels that count.
        piles = [
            (x, n)
            for x, n in losses.piles
            if n >= max(_NOTABLE_SHARE * len(losses.values), _NOTABLE_COUNT)
            and (losses.values > x).mean() < _NOTABLE_TAIL
        ]
        return tuple(
            f"{n:,} losses are exactly {x:,.12g}, which looks like a limit. "
            "The fit smooths that away; mark them as censored, or use a histogram."
            for x, n in piles[-1:]
        )
    remedy = (
        "They were taken as censored, and the model is capped there."
        if is_capped
        else "The fitted tail goes on beyond it. Leave the family out to have the model capped there."
    )
    count, share = dict(losses.piles).get(losses.limit), losses.shares @ (losses.values == losses.limit) / losses.count
    pile = f"{count:,} losses" if count else f"Losses with {100 * share:.3g}% of the weight"
    return (f"{pile} lie at the largest value, {losses.limit + 0.0:,.12g}, which looks like a limit. {remedy}",)
