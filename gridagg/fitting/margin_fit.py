"""What every fit of one risk shares: its zeros, its limit, its tests and its plotting positions."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridagg.aggregation.lines.reinsured import Ceded, Net
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError
from gridagg.fitting.losses import Losses, kaplan_meier
from gridagg.fitting.result import BOOTSTRAP_DRAWS, Fit, Significance, bootstrap_p_value, read_draws
from gridagg.inputs.aliases import Seed
from gridagg.inputs.arrays import generator
from gridagg.laws.base import Law
from gridagg.laws.margins.wrapped import ZeroInflated
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly
from gridagg.progress import progress

_ATTEMPTS = 20
"""Samples that may be drawn for each one that is needed, since some cannot be fitted."""


class MarginFit(Fit):
    """A fitted law, from `fit_margin`. See `Fit` for its attributes.

    Under truncation, `parameters` are those of the law before it, and `model` is the law of the values that are kept.

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_margin(ga.Pareto(2).sample(2000, rng=0), "pareto")
    >>> abs(fit.parameters["shape"] - 2) < 3 * fit.stderr["shape"]
    True
    """

    def __init__(self, losses: Losses) -> None:
        self._losses, self.size = losses, round(losses.count + losses.zeros * losses.zeros_worth)

    @property
    @abstractmethod
    def _positive_law(self) -> Law:
        """Of the values in `_losses`, before any cap."""

    @abstractmethod
    def _refitted(self, losses: Losses) -> MarginFit:
        """The same family, fitted to other losses."""

    @abstractmethod
    def _log_tails(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The logs of that law's survival function and density, at high losses."""

    @abstractmethod
    def _tested_log_sf(self) -> tuple[FloatArray, BoolArray]:
        """At the losses that the tests are of, and which of those are censored."""

    @cached_property
    def model(self) -> Law:
        """The fitted `Law`, with any atom at zero and any limit."""
        law, cap = self._positive_law, self._losses.cap
        law = law if cap is None else Ceded(law, cap) if law.support()[0] >= 0 else Net(law, math.inf, cap)
        return ZeroInflated(law, self._zero_mass["zero_mass"]) if self._losses.zeros else law

    @property
    def _zero_mass(self) -> dict[str, float]:
        return (
            {"zero_mass": self._losses.zeros / (self._losses.count + self._losses.zeros)} if self._losses.zeros else {}
        )

    @property
    def _zero_mass_error(self) -> dict[str, float]:
        zeros, others = self._losses.zeros * self._losses.zeros_worth, self._losses.count
        return {name: p * (1 - p) * math.sqrt(1 / zeros + 1 / others) for name, p in self._zero_mass.items()}

    @property
    def _zeros_log_likelihood(self) -> float:
        return sum(
            self._losses.zeros * math.log(p) + self._losses.count * math.log1p(-p) for p in self._zero_mass.values()
        )

    @quietly
    def goodness_of_fit(self, draws: int = BOOTSTRAP_DRAWS, rng: Seed = 0) -> dict[str, Significance]:
        """Test the fit on the positive losses, by parametric bootstrap. Of a spliced law, only the tail is tested.

        Parameters
        ----------
        draws : int
            The number of samples that are drawn from the fit and fitted again.
        rng : int or numpy.random.Generator
            Draws them.

        Returns
        -------
        dict of str to Significance
            Under "kolmogorov_smirnov" and "anderson_darling".

        Raises
        ------
        NoMethodError
            If the rows have weights that are not whole numbers, or most samples cannot be fitted.

        Examples
        --------
        >>> import gridagg as ga
        >>> fit = ga.fit_margin(ga.Gamma(9).sample(200, rng=0), "pareto")
        >>> fit.goodness_of_fit(draws=99)["anderson_darling"].p_value
        0.01
        """
        count, random, size = read_draws(draws), generator(rng), len(self._losses.values)
        if self._losses.weights is not None:
            raise NoMethodError("The tests of a fit take only whole numbers as weights, which count repeats of a row.")
        observed, replicates, limits = self._statistics(random), list[tuple[float, float]](), self._censoring_law()
        with progress(f"Refitting {self.family}", count, "sample") as advance:
            for _ in range(_ATTEMPTS * count):
                values, limit = self._positive_law.sample(size, random), random.choice(limits[0], size, p=limits[1])
                # Beside gains a zero is a value like the data's own. Elsewhere it is an underflow.
                values = values if self._losses.values.min() < 0 else np.where(values == 0, 1e-300, values)
                again = replace(
                    self._losses, values=np.minimum(values, np.minimum(limit, 1e300)), censored=values >= limit
                )
                with suppress(InputError):
                    replicates += [] if again.censored.all() else [self._refitted(again)._statistics(random)]
                advance()
                if len(replicates) == count:
                    break
            else:
                raise NoMethodError(f"Most samples of {size} from this {self.family} fit cannot be fitted again.")
        names = ("kolmogorov_smirnov", "anderson_darling")
        return {
            n: Significance(s, bootstrap_p_value(s, r))
            for n, s, r in zip(names, observed, np.transpose(replicates), strict=True)
        }

    def _statistics(self, rng: np.random.Generator) -> tuple[float, float]:
        log_sf, censored = self._tested_log_sf()
        # A censored loss is given a random place in the tail beyond its limit.
        log_sf = log_sf - censored * rng.standard_exponential(len(log_sf))
        # Pareto's fitted minimum is a loss itself, at which the cdf is 0 by construction.
        log_sf = np.sort(log_sf[log_sf < 0])[::-1]
        cdf, size = -np.expm1(log_sf), len(log_sf)
        ranks = np.arange(1, size + 1)
        distance = max((ranks / size - cdf).max(), (cdf - (ranks - 1) / size).max())
        return float(distance), float(-size - ((2 * ranks - 1) * (np.log(cdf) + log_sf[::-1])).mean())

    def _plotting_positions(self) -> tuple[FloatArray, Callable[..., FloatArray], FloatArray]:
        """The uncensored losses, the fitted quantile function, and each loss's rank by Kaplan and Meier."""
        values, beyond, is_known = kaplan_meier(self._losses)
        return values[is_known], self._positive_law.ppf, 1 - ((beyond + np.r_[1, beyond[:-1]]) / 2)[is_known]

    def _censoring_law(self) -> tuple[FloatArray, FloatArray]:
        """The limits and their chances, by Kaplan and Meier with the roles of loss and limit swapped."""
        values = np.sort(self._losses.values)
        limits, counts = np.unique(self._losses.values[self._losses.censored], return_counts=True)
        surviving = np.r_[1, np.cumprod(1 - counts / (len(values) - np.searchsorted(values, limits)))]
        return np.r_[limits, np.inf], np.r_[-np.diff(surviving), surviving[-1]]
