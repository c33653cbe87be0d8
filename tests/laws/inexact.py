"""Laws and copulas that are wrong by as much as they say, for tests of what inherits their errors."""

import copy
import warnings
from fractions import Fraction

import mpmath
import numpy as np

import gridagg as ga
from gridagg.laws.accuracy import Accuracy
from gridagg.laws.delegation import BothTails
from gridagg.laws.floating import FloatLaw


def with_error(law, relative=0.0, absolute=0.0, kind="estimate"):
    """The same law, which says that its cdf may be off by so much."""
    rough = copy.copy(law)
    rough.__class__ = type("Rough", (type(law),), {"_accuracy": Accuracy(kind, relative, absolute, absolute)})
    return rough


class Wrong(FloatLaw, BothTails):
    """Gives the figures of `shown`, and states errors that cover `truth`: as given for the cdf, else as they are."""

    def __init__(self, shown, truth, **errors):
        self._shown, self._truth, self._stated = shown, truth, Accuracy("estimate", **errors)
        self._tail_indices, self._is_discrete = shown._tail_indices, shown._is_discrete

    _accuracy = property(lambda self: self._stated)

    def support(self):
        ends = np.array([self._shown.support(), self._truth.support()], dtype=float)
        return ends.min(), ends.max()

    def _atoms(self):
        return self._shown._atoms()

    def _tails(self, x):
        return self._shown._tails(x)

    def _quantiles(self, p):
        return self._shown._quantiles(p)

    def _pdf(self, x):
        return self._shown._pdf(x)

    def _measured_density(self, x):
        return self._pdf(x), 1.01 * abs(self._pdf(x) - self._truth._pdf(x))

    def _both(self, figure):
        shown, truth = float(figure(self._shown)), float(figure(self._truth))
        return shown, 1.001 * abs(shown - truth)

    def _excess(self, retention):
        return self._both(lambda law: law._excess(retention)[0])

    def _moment(self, k):
        return self._figure(*self._both(lambda law: law._moment(k)))

    def _variance(self):
        return self._figure(*self._both(lambda law: law._variance()))


def too_light(shape=4, by=1e-4):
    """A Lomax law whose scale is too small, and the true one."""
    truth = ga.Lomax(shape, 1 + by)
    return Wrong(ga.Lomax(shape), truth, relative=1.01 * shape * by), truth


def lacking_zeros(by=1e-4):
    """An exponential law that leaves out an atom at 0, and the true one."""
    truth = ga.ZeroInflated(ga.Exponential(1), by)
    return Wrong(ga.Exponential(1), truth, lower=by), truth


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=ga.GridaggWarning):
        return function(*arguments, **keywords)


def assert_holds(figure, truth, widest):
    """With no allowance for round-off: `truth` may be a Fraction or have 30 digits. `widest` is relative."""
    exact = truth if isinstance(truth, Fraction) else Fraction(str(mpmath.nstr(mpmath.mpmathify(truth), 40)))
    assert Fraction(figure.lower) <= exact <= Fraction(figure.upper), (figure.lower, float(exact), figure.upper)
    assert figure.error <= widest * abs(float(exact))


def assert_covers(values, errors, truth, widest):
    """The errors of floats cover their distance from the truth, and are at most `widest`."""
    gaps = np.abs(np.asarray(values) - truth)
    assert (gaps <= errors).all(), (gaps / np.maximum(errors, 1e-300)).max()
    assert (errors <= widest).all(), np.max(errors)


def with_biased_stop_loss(law, bias=1e-3):
    """Right in its cdf, and wrong in its stop-loss by as much as it says."""
    rough = Wrong(law, law)
    rough._excess = lambda retention: (law._excess(retention)[0] + bias, 1.01 * bias)
    return rough


def jagged(bins=40):
    """A law with many kinks that it does not tell of, and the same law as an exact one."""
    counts = np.random.default_rng(0).integers(1, 20, bins)
    exact = ga.Histogram(
        [Fraction(k, bins) for k in range(bins + 1)], [Fraction(int(c), int(counts.sum())) for c in counts]
    )
    return Wrong(exact, exact), exact
