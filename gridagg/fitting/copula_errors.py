"""The standard errors of a copula that was fitted to ranks."""

import math
from itertools import combinations
from typing import TypeAlias

import numpy as np

from gridagg.fitting.copula_families import Family
from gridagg.fitting.likelihood import Likelihood
from gridagg.fitting.ranks import Ranks, dominated
from gridagg.fitting.result import hessian, inverse_information
from gridagg.numerics.arrays import FloatArray

SignedPairs: TypeAlias = dict[tuple[int, int], int]
"""Pairs of risks, with -1 where the family flips one of the two."""

_STEP, _TAU_STEP, _RANK_STEP = 1e-3, 1e-5, 1e-5
"""Of the differences that stand for derivatives: in a coordinate, in Kendall's tau, and in the logit of a rank."""


def parameter_errors(family: Family, point: FloatArray, spreads: FloatArray) -> dict[str, float]:
    """From the `spreads` of the coordinates, by the delta method."""
    below, above = (family.parameters(point + side * _STEP) for side in (-1, 1))
    return {
        name: float((above[name] - below[name]) / (2 * _STEP) * spread)
        for name, spread in zip(below, spreads, strict=True)
    }


def correlation_errors(matrix: FloatArray, ranks: Ranks, by_scores: bool) -> FloatArray:
    """Of a matrix that was taken from normal scores, or else as if it came from Kendall's taus."""
    errors = np.zeros(matrix.shape)
    for i, j in combinations(range(ranks.dim), 2):
        room = 1 - matrix[i, j] ** 2
        errors[i, j] = errors[j, i] = (
            room / math.sqrt(ranks.effective_size)
            if by_scores
            else math.pi / 2 * math.sqrt(room) * _tau_error(ranks, {(i, j): 1})
        )
    return errors


def spread_by_tau(family: Family, tau: float, ranks: Ranks, pairs: SignedPairs) -> float:
    """The standard error of the first coordinate, where that inverts the pairs' mean `tau`."""
    slope = (family.place_for_tau(tau + _TAU_STEP) - family.place_for_tau(tau - _TAU_STEP)) / (2 * _TAU_STEP)
    return slope * _tau_error(ranks, pairs)


def _tau_error(ranks: Ranks, pairs: SignedPairs) -> float:
    """By Hoeffding's projection: from each row's share of concordant rows."""
    shares = [
        sign * (2 * dominated(r := ranks.highest[:, list(pair)]) - r.sum(axis=1)) / ranks.size
        for pair, sign in pairs.items()
    ]
    return 4 * float(np.mean(shares, axis=0).std()) / math.sqrt(ranks.effective_size)


def spreads_by_likelihood(
    family: Family, point: FloatArray, directions: FloatArray, ranks: Ranks, likelihood: Likelihood
) -> FloatArray:
    """The standard errors of the most likely `point` along these `directions`.

    Ranks are estimates too, and each row moves them (Genest, Ghoudi and Rivest 1995).
    """

    def scores(own: Likelihood) -> FloatArray:
        sides = [[own.of(family.member(point + s * move)) for move in directions] for s in (-_STEP / 2, _STEP / 2)]
        return (np.array(sides[1]) - np.array(sides[0])) / _STEP

    information = -hessian(
        lambda step: float(ranks.shares @ likelihood.of(family.member(point + step @ directions))),
        np.zeros(len(directions)),
        _STEP / 2,
    )
    if (inverse := inverse_information(information)) is None:
        return np.full(len(directions), np.inf)
    own = scores(likelihood)
    influence, shares = own.copy(), ranks.shares
    for k, (lowest, highest, is_tied) in enumerate(zip(ranks.lowest.T, ranks.highest.T, ranks.is_tied.T, strict=True)):
        # A row counts in every rank from its own on: in its own interval's upper end, and in both of later ones.
        for is_low in (False, True)[: 1 + int(is_tied.any())]:
            u = (ranks.lows if is_low else ranks.highs)[:, k]
            step = np.where(is_tied | (not is_low), _RANK_STEP * u * (1 - u), 0)
            move = np.outer(step, np.arange(ranks.dim) == k)
            moved = Likelihood(ranks.lows + move * (is_low | ~is_tied)[:, None], ranks.highs + move * (not is_low))
            slopes = np.where(step > 0, (scores(moved) - own) / step, 0) * shares / shares.sum()
            sums = np.array([np.bincount(lowest if is_low else highest, row, ranks.size + 1) for row in slopes])
            influence += np.cumsum(sums[:, ::-1], axis=1)[:, ::-1][:, highest]
    centred = (influence - (influence @ shares / shares.sum())[:, None]) * shares
    return np.sqrt(np.diag(inverse @ (centred @ centred.T) @ inverse))
