"""The two classical normal models (Shams, chapter 2), as portfolios."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy

from gridagg.copulas.elliptical.correlation import read_matrix
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.errors import InputError
from gridagg.inputs.aliases import Array, ByRisk, Numbers
from gridagg.inputs.arrays import float_array
from gridagg.inputs.columns import as_column, labels_of, matrix_labels, require_same_order
from gridagg.laws.margins.histogram import Discrete
from gridagg.models.portfolio import Portfolio


def variance_covariance(
    means: Numbers, covariance: Array, exposures: ByRisk | None = None, names: Sequence[str] | None = None
) -> Portfolio:
    """A portfolio of jointly normal risks.

    Parameters
    ----------
    means : list of numbers
        One for each risk.
    covariance : matrix
        Symmetric, with no negative eigenvalue.
    exposures : list, or dict by name, optional
        As in `Portfolio`.
    names : list of str, optional
        One for each risk.

    Returns
    -------
    Portfolio
        Normal margins under a Gaussian copula.

    Raises
    ------
    InputError
        If that is no covariance matrix, or the sizes differ.

    References
    ----------
    Shams (2015), *Analysis of New Techniques for Risk Aggregation and Dependence Modelling*, chapter 2.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.aggregate(ga.variance_covariance([1, 2], [[4, 1], [1, 3]])).std(), 9)
    3.0
    """
    centres, matrix = as_column(means, "the means"), read_matrix(covariance, "covariance matrix")
    if len(centres) != len(matrix) or (names is not None and len(set(names)) != len(matrix)):
        raise InputError(f"The covariance matrix has {len(matrix)} rows; give as many means, and distinct names.")
    _require_one_order({"the covariance matrix": matrix_labels(covariance)}, means, exposures, names)
    variances = np.diag(matrix)
    if (variances < 0).any() or matrix[variances == 0].any():
        raise InputError(
            f"This is not a covariance matrix: its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.2g}."
        )
    deviations = np.sqrt(variances)
    units = np.where(deviations > 0, deviations, 1)
    correlation = matrix / np.outer(units, units)
    np.fill_diagonal(correlation, 1)
    margins = [scipy.stats.norm(m, s) if s else Discrete([m], [1]) for m, s in zip(centres, deviations, strict=True)]
    return Portfolio(
        Gaussian(correlation), margins if names is None else dict(zip(names, margins, strict=True)), exposures
    )


def factor_model(
    means: Numbers,
    loadings: Array,
    residual_std: Numbers,
    exposures: ByRisk | None = None,
    names: Sequence[str] | None = None,
) -> Portfolio:
    r"""A portfolio of normal risks that depend on each other through common factors.

    .. math:: X = \mu + L Y + \varepsilon

    The factors Y are standard normal and the residuals are normal, and all of these are independent.

    Parameters
    ----------
    means : list of numbers
        One for each risk.
    loadings : array
        A row for each risk and a column for each factor; with one factor, a list.
    residual_std : list of numbers
        The standard deviation of each risk's residual.
    exposures : list, or dict by name, optional
        As in `Portfolio`.
    names : list of str, optional
        One for each risk.

    Returns
    -------
    Portfolio
        Normal margins under a Gaussian copula.

    Raises
    ------
    InputError
        If a deviation is negative, or the sizes differ.

    References
    ----------
    Shams (2015), *Analysis of New Techniques for Risk Aggregation and Dependence Modelling*, chapter 2.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.aggregate(ga.factor_model([0, 0], [1, 2], [4, 0])).std(), 9)
    5.0
    """
    weights, noise = float_array(loadings, "The loadings"), as_column(residual_std, "the residual deviations")
    if weights.ndim not in (1, 2) or len(weights) != len(noise) or (noise < 0).any():
        raise InputError("Give one row of loadings per risk, and one residual deviation, 0 or more, per risk.")
    named = {"the loadings": labels_of(loadings), "the residual deviations": labels_of(residual_std)}
    _require_one_order(named, means, exposures, names)
    weights = weights.reshape(len(noise), -1)
    return variance_covariance(means, weights @ weights.T + np.diag(noise**2), exposures, names)


def _require_one_order(
    own: dict[str, tuple[str, ...] | None], means: object, exposures: object, names: Sequence[str] | None
) -> None:
    """Of all that is matched by position. Given `names`, a portfolio matches the exposures to those."""
    others = {"the exposures": labels_of(exposures)} if names is None else {"names": names}
    for first, second in combinations({**own, "the means": labels_of(means), **others}.items(), 2):
        require_same_order(*first, *second)
