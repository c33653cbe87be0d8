"""The one FFT: convolution of masses on a lattice, damped so that little wraps around."""

import math
from typing import TypeVar

import numpy as np
import scipy

from gridagg.caching import cached_property
from gridagg.numerics.arrays import EPSILON, ComplexArray, FloatArray

Spectrum = TypeVar("Spectrum", FloatArray, ComplexArray)
_TILT = 8.5
"""Across the window, masses are damped by exp(-_TILT). Round-off grows by the inverse, and this balances the two."""
_PADDING = 3
"""The transform is this many windows long."""
_ROUND_OFF = EPSILON / 2
"""Of a spectrum, relative to its first entry, for each law in the product."""
FFT_ROUND_OFF = _ROUND_OFF * math.exp(_TILT)
"""The most that this makes of a cdf, once the damping is undone."""
_ROUND_OFFS_PER_LEVEL = 4
"""Each level of the transform takes a complex product and a sum."""
_DEVIATIONS = 8
"""A sum of many independent errors is about normal, and passes this many deviations once in 1e15 masses."""


def power(spectrum: Spectrum, count: int) -> Spectrum:
    """By squaring: numpy takes high powers of complex numbers through logarithms, at ten times the cost."""
    if count == 1:
        return spectrum
    half = power(spectrum * spectrum, count // 2)
    return half * spectrum if count % 2 else half


class LatticeTransform:
    """Between masses at the indices from ``-lead`` to ``count - 1`` and their spectrum, along the last axis.

    `whole` says that no sum lies past those indices, so that nothing wraps around and needs damping.
    """

    def __init__(self, count: int, lead: int = 0, whole: bool = False) -> None:
        self._lead, self._length, self.tilt = lead, count + lead, 0 if whole else _TILT
        self._size = 2 * scipy.fft.next_fast_len((1 if whole else _PADDING) * self._length // 2 + 1, real=True)
        self.frequencies = self._size // 2 + 1
        self._damping = np.exp(-self.tilt / self._length * np.arange(-lead, count))
        self._phases: dict[int, ComplexArray] = {}

    @cached_property
    def logs(self) -> ComplexArray:
        """Of the spectrum of a unit mass at index 1."""
        return -self.tilt / self._length - 2j * np.pi * np.arange(self.frequencies) / self._size

    @cached_property
    def difference(self) -> ComplexArray:
        """The spectrum of a unit mass at index 0 less one at index 1."""
        return -np.expm1(self.logs)

    def moved(self, steps: int) -> ComplexArray:
        """The same at any index. Whole turns are taken off first, so that a far one keeps its phase."""
        turns = steps % self._size * np.arange(self.frequencies) % self._size / self._size
        return -self.tilt / self._length * steps - 2j * np.pi * turns

    def noise(self, errors: FloatArray) -> float:
        """The most that these errors of a spectrum make of a running sum of `masses`."""
        return 2 * float((errors / np.abs(self.difference)).sum()) / self._size * math.exp(self.tilt)

    def scatter(self, errors: FloatArray) -> float:
        """About the most that they make of one mass. Each frequency stands for its mirror image too."""
        return 2 * _DEVIATIONS * float(np.linalg.norm(errors)) / self._size * math.exp(self.tilt)

    @property
    def wrapped(self) -> float:
        """The share of the mass past the window that can come round into it."""
        return math.exp(-_PADDING * self.tilt)

    def spectrum(self, masses: FloatArray, first: int = 0) -> ComplexArray:
        """Of `masses` at the indices from `first` on."""
        damping = self._damping[self._lead + first :][: masses.shape[-1]]
        spectrum = scipy.fft.rfft(masses[..., : len(damping)] * damping, self._size)
        if first and first not in self._phases:
            self._phases[first] = np.exp(-2j * np.pi * first * np.arange(self.frequencies) / self._size)
        return spectrum * self._phases[first] if first else spectrum

    def masses(self, spectrum: ComplexArray) -> FloatArray:
        masses = np.roll(scipy.fft.irfft(spectrum, self._size), self._lead, axis=-1)
        return masses[..., : self._length] / self._damping

    def error(self, spectrum: ComplexArray, factors: int, total: float) -> float:
        """Of a running sum of `masses`, where the spectrum is a product of so many factors, with this `total` mass."""
        # Undoing the damping magnifies round-off. Without damping, the transform's own levels are what counts.
        growth = max(math.exp(self.tilt), _ROUND_OFFS_PER_LEVEL * math.log2(self._size))
        wrapped = self.wrapped * abs(total - self.masses(spectrum).sum()) if self.tilt else 0.0
        return _ROUND_OFF * factors * growth * abs(spectrum[0]) + wrapped

    def reader(self, weights: FloatArray) -> ComplexArray:
        """The vector whose dot product with a spectrum has the real part ``masses(spectrum) @ weights``."""
        shift = np.exp(-2j * np.pi * self._lead * np.arange(self.frequencies) / self._size)
        reader = np.conj(scipy.fft.rfft(weights / self._damping, self._size)) * shift / self._size
        reader[..., 1:-1] *= 2
        return reader
