"""What a fit gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gridagg.algebra.rationals import whole_number
from gridagg.caching import cached_property
from gridagg.display import Summarised, Summary
from gridagg.errors import InputError
from gridagg.numerics.arrays import FloatArray, quietly

BOOTSTRAP_DRAWS, MAX_DRAWS = 199, 1_000_000
_NEAR_IN_AIC = 4
"""A family within this of the least AIC has fair support."""
_FLAT = 1e-6
"""Less curvature than this is the noise of the differences."""
_Fit = TypeVar("_Fit", bound="Fit")

FamilyNames: TypeAlias = str | Sequence[str] | None
"""One family, several to compare, or the usual ones."""


class Significance(NamedTuple):
    """The outcome of a statistical test.

    Attributes
    ----------
    statistic : float
        How far the data are from the hypothesis.
    p_value : float
        The chance of being so far if the hypothesis holds.

    Examples
    --------
    >>> import gridagg as ga
    >>> statistic, p_value = ga.independence_test(ga.Gumbel(2).sample(100, rng=0), draws=99)
    >>> p_value
    0.01
    """

    statistic: float
    p_value: float


class Fit(Summarised):
    """What `MarginFit`, `CopulaFit` and `PortfolioFit` share. A fit prints as a table.

    Attributes
    ----------
    model : Law, Copula or Portfolio
        What was fitted.
    family : str
        Its name.
    parameters : dict
        The estimates by name.
    log_likelihood : float
        At the estimates.
    parameter_count : int
        How many were estimated.
    size : int
        The number of observations used.
    candidates : tuple of Fit
        Every family that could be fitted: this one first, and the others by rising AIC.
    reason : str
        Why it was chosen, if not for its AIC.
    notes : tuple of str
        How it was fitted, where that is not plain.
    doubts : tuple of str
        Why the fit may mislead.

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_margin(ga.Gamma(2).sample(2000, rng=0), ["lognormal", "gamma"])
    >>> [candidate.family for candidate in fit.candidates], fit.aic < fit.candidates[1].aic
    (['gamma', 'lognormal'], True)
    """

    family: str
    model: Any
    parameters: dict[str, Any]
    log_likelihood: float
    parameter_count: int
    size: int
    candidates: tuple[Fit, ...] = ()
    reason: str = ""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of parameters, less twice the log-likelihood. Less is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """The standard error of each parameter; infinite where the data do not determine it."""
        return quietly(self._standard_errors)()

    def _standard_errors(self) -> dict[str, Any]:
        raise NotImplementedError

    def _describe(self, with_errors: bool = True) -> str:
        parts = [
            f"{name} = {value:.5g}" + (f" ({self.stderr[name]:.2g})" if with_errors else "")
            if np.ndim(value) == 0
            else f"{name} = a matrix"
            for name, value in self.parameters.items()
        ]
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"<fit of {self.family}: {self._describe(with_errors=False) or 'no parameters'}; AIC {self.aic:.1f}>"

    def _summary(self) -> Summary:
        rows = [
            [fit.family, f"{fit.aic:.1f}", f"{fit.aic - self.aic:.1f}", fit._describe()]
            for fit in self.candidates or [self]
        ]
        title = f"{self.family}, fitted to {self.size:,} observations"
        return Summary(
            title,
            ["Family", "AIC", "Above the best", "Parameters (standard errors)"],
            rows,
            [*[f"Chosen since {self.reason}."] * bool(self.reason), *self.notes, *self.doubts],
        )


def best_of(names: Sequence[str], fit: Callable[[str], _Fit]) -> _Fit:
    """The fit with the least AIC. A family that cannot be fitted is left out, unless none can."""
    fits, failures = [], []
    for name in names:
        try:
            fits.append(fit(name))
        except InputError as error:
            failures.append(error)
    if not fits:
        raise failures[0] if failures else InputError("The list of families is empty; name at least one.")
    fits.sort(key=lambda candidate: candidate.aic)
    fits[0].candidates = tuple(fits)
    return fits[0]


def near_in_aic(best: _Fit) -> list[_Fit]:
    """It and its close rivals, by rising AIC."""
    return [fit for fit in best.candidates if isinstance(fit, type(best)) and fit.aic <= best.aic + _NEAR_IN_AIC]


def prefer(chosen: Fit, best: Fit, objection: str) -> None:
    """Put `chosen` first among the candidates of the fit that has the least AIC."""
    chosen.reason = f"{best.family} has the least AIC, but {objection}"
    chosen.candidates = (chosen, *(fit for fit in best.candidates if fit is not chosen))


def read_draws(draws: object) -> int:
    if (count := whole_number(draws, "draws")) > MAX_DRAWS:
        raise InputError(
            f"draws is {count:,}; the limit is {MAX_DRAWS:,}. A p-value needs no more than a few thousand."
        )
    return count


def family_names(family: FamilyNames, default: Sequence[str]) -> list[str]:
    given = default if family is None else [family] if isinstance(family, str) or not np.iterable(family) else family
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"The family is {family!r}; give a name such as {default[1]!r}, or a list of names.")
    return list(dict.fromkeys("_".join(name.lower().replace("-", " ").split()) for name in given))


def hessian(function: Callable[[FloatArray], float], point: FloatArray, step: float = 1e-3) -> FloatArray:
    """By central differences."""
    moves, centre = step * np.eye(len(point)), function(point)
    sides = np.array([function(point + move) + function(point - move) - 2 * centre for move in moves])
    result = np.diag(sides)
    for i, j in zip(*np.triu_indices(len(point), 1), strict=True):
        both = function(point + moves[i] + moves[j]) + function(point - moves[i] - moves[j]) - 2 * centre
        result[i, j] = result[j, i] = (both - sides[i] - sides[j]) / 2
    return result / step**2


def inverse_information(information: FloatArray) -> FloatArray | None:
    """None where the likelihood is flat or not at a peak."""
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= _FLAT:
        return None
    return np.linalg.inv(information)


def bootstrap_p_value(statistic: float, replicates: Sequence[float] | FloatArray) -> float:
    return float((1 + np.sum(np.asarray(replicates) >= statistic)) / (1 + len(replicates)))
