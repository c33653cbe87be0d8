"""One contract for every kind of law. Each is held to itself, as closely as it claims to be right."""

import math
import warnings
from contextlib import nullcontext
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
import pytest
import sympy

import gridagg as ga
from tests.laws.specimens import SPECIMENS, built, independent

LEVELS = np.array([0.0013, 0.021, 0.13, 0.31, 0.53, 0.77, 0.91, 0.9871, 0.9993])
every_law = pytest.mark.parametrize("name", SPECIMENS)


def caveats_allowed():
    return warnings.catch_warnings(action="ignore", category=ga.GridaggWarning)


def assert_within(found, expected, allowed):
    found, expected, allowed = np.broadcast_arrays(np.asarray(found, dtype=float), expected, allowed)
    is_wrong = ~(abs(found - expected) <= allowed)
    assert not is_wrong.any(), f"{found[is_wrong]} is not {expected[is_wrong]} to within {allowed[is_wrong]}"


def quadrature(knots, count=16):
    """A row of nodes and of weights for each gap. A change of variable smooths a square-root pole at either end."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angles, widths = np.pi * (nodes + 1) / 4, np.diff(knots)[:, None]
    return knots[:-1, None] + widths * np.sin(angles) ** 2, widths * weights * np.sin(2 * angles) * np.pi / 4


class Survey:
    """What several tests need to know of one law."""

    def __init__(self, name):
        self.specimen, self.law, self.rtol = SPECIMENS[name], built(name), SPECIMENS[name].rtol
        self.atoms, self.masses = self.law._atoms().points, self.law._atoms().masses
        self.low, self.high = map(float, self.law.support())
        self.quantiles = self.law.ppf(LEVELS)
        self.scale = self.quantiles[-2] - self.quantiles[1]
        self.is_discrete = self.masses.sum() > 1 - 1e-9
        self.between = self.quantiles[2] + self.scale * np.array([0.0137, 0.171, 0.613])
        heaviest = np.argsort(-self.masses)[:3]
        self.heavy_atoms = self.atoms[heaviest]
        self.points = np.r_[self.between, self.heavy_atoms]

    def cdf_tolerance(self, cdf, rtol=None):
        """For the difference of two values, each of which may be off by rtol."""
        return 2 * (rtol or self.rtol) * np.minimum(cdf, 1 - cdf) + 2e-12

    def pdf_tolerance(self, x, rtol=None):
        cdf = self.law.cdf(x)
        return 2 * (rtol or self.rtol) * np.maximum(self.law.pdf(x), 0.1 * np.minimum(cdf, 1 - cdf) / self.scale)

    def _outward(self, start, side):
        """Points that double their distance until the tail beyond them adds nothing to a third moment."""
        tail = self.law.sf if side > 0 else self.law.cdf
        for doubling in range(-2, 12):
            yield (x := float(np.clip(start + side * self.scale * 2.0**doubling, self.low, self.high)))
            if x in (self.low, self.high) or tail(x) < 1e-8 * min(self.rtol, 1e-6):
                return

    @cached_property
    def knots(self):
        """Between two of these the cdf is smooth."""
        with caveats_allowed():
            far = [*self._outward(self.quantiles[0], -1), *self._outward(self.quantiles[-1], 1)]
        knots = np.unique(np.r_[far, self.atoms, self.specimen.kinks, self.between, self._spread_out()])
        return knots[(min(far) <= knots) & (knots <= max(far))]

    def _spread_out(self):
        return self.quantiles[0] + (self.quantiles[-1] - self.quantiles[0]) * np.array([0, 0.1, 0.25, 0.5, 0.75, 1])

    @cached_property
    def _tails_at_nodes(self):
        if self.is_discrete:
            x, weights = (self.knots[1:] + self.knots[:-1])[:, None] / 2, np.diff(self.knots)[:, None]
        else:
            x, weights = quadrature(self.knots)
        with caveats_allowed():
            return x, weights * self.law.cdf(x), weights * self.law.sf(x)

    def stop_loss(self, retention):
        """The integral of the survival function. Only the gap that holds the retention needs new nodes."""
        first = np.searchsorted(self.knots, retention)
        x, weights = quadrature(np.array([retention, self.knots[first]]))
        return (weights * self.law.sf(x)).sum() + self._tails_at_nodes[2][first:].sum()

    def moment(self, k, centre=0.0):
        """E[(X - centre)**k] from both tails, and the size of the terms that make it up."""
        x, below, above = self._tails_at_nodes
        pivot, slope = self.between[1], k * (x - centre) ** (k - 1)
        if self.is_discrete:
            slope = (np.diff((self.knots - centre) ** k) / np.diff(self.knots))[:, None]
        terms = slope * np.where(x > pivot, above, -below)
        return (pivot - centre) ** k + terms.sum(), abs(terms).sum()

    def assert_figure(self, figure, integral, size):
        """`integral` comes from floats that may each be off by rtol, and is made up of terms of total `size`."""
        value, allowed = float(figure), self.rtol * size + 1e-13 * abs(integral)
        if isinstance(figure, ga.Estimate) and not self.specimen.is_sample:
            assert figure.lower - allowed <= integral <= figure.upper + allowed
            assert figure.error <= self.rtol * abs(value) or figure.lower <= 0 <= figure.upper <= 1e-12 * self.scale
        else:
            assert_within(value, integral, allowed)
        assert self.specimen.is_exact or isinstance(figure, ga.Estimate)


survey_of = cache(Survey)


@pytest.mark.parametrize("name", [name for name, specimen in SPECIMENS.items() if specimen.is_exact])
def test_floats_agree_with_exact_values(name):
    survey, law = survey_of(name), built(name)
    assert law.is_exact
    points = [*survey.points.round(4), *survey.specimen.kinks[:3], survey.high + 1 if survey.high < math.inf else 30]
    for method, arguments in (
        (law.cdf, points),
        (law.sf, points),
        (law.mass, points),
        (law.pdf, survey.between.round(4)),
        (law.ppf, LEVELS[2::3]),
        (law.isf, LEVELS[2::3]),
    ):
        values = [method(Fraction(str(x))) for x in arguments]
        assert all(isinstance(value, sympy.Expr) for value in values)
        expected = np.array([float(sympy.N(value, 30)) for value in values])
        assert_within(method(np.array(arguments, dtype=float)), expected, 1e-10 * abs(expected))


@every_law
@pytest.mark.slow
def test_one_point_agrees_with_a_long_array(name):
    survey, law = survey_of(name), built(name)
    points, count = survey.points, len(survey.points)
    long = np.r_[points, np.linspace(survey.quantiles[1], survey.quantiles[-1], 321)[1:] - 1e-3 * survey.scale]
    cdf, sf, masses = law.cdf(long), law.sf(long), law.mass(long)
    assert_within(cdf + sf, 1, survey.cdf_tolerance(cdf))
    for method, found in ((law.cdf, cdf), (law.sf, sf)):
        assert_within([method(x) for x in points], found[:count], survey.cdf_tolerance(cdf[:count]))
    assert_within([law.mass(x) for x in points], masses[:count], 2 * survey.rtol * masses[:count])
    assert_within([law.pdf(x) for x in survey.between], law.pdf(long)[:3], survey.pdf_tolerance(survey.between))
    quantiles = survey.quantiles[::4]
    assert_within([law.ppf(u) for u in LEVELS[::4]], quantiles, 2 * survey.rtol * abs(quantiles))


@every_law
def test_the_atoms_are_the_jumps_of_the_cdf(name):
    survey, law = survey_of(name), built(name)
    assert (np.diff(survey.atoms) > 0).all()
    assert ((survey.low <= survey.atoms) & (survey.atoms <= survey.high)).all()
    assert_within(law.mass(survey.atoms), survey.masses, survey.rtol * survey.masses + 1e-15)
    assert not law.mass(survey.between).any()
    # Quantiles are included because an atom that the law does not list would hold one of them.
    points = np.unique(np.r_[survey.heavy_atoms, survey.quantiles[2:-2]])
    cdf, before = law.cdf(points), law.cdf(np.nextafter(points, -np.inf))
    assert_within(cdf - before, law.mass(points), survey.cdf_tolerance(cdf) + survey.cdf_tolerance(before))


@every_law
def test_the_density_and_the_atoms_add_up_to_the_cdf(name):
    survey, law = survey_of(name), built(name)
    knots = survey.knots[(survey.quantiles[0] <= survey.knots) & (survey.knots <= survey.quantiles[-1])]
    x, weights = quadrature(knots, 1 if survey.is_discrete else 16)
    cdf, density = law.cdf(knots), law.pdf(x)
    assert (density >= 0).all()
    gains, allowed = (weights * density).sum(axis=1) + law.mass(knots[1:]), survey.cdf_tolerance(cdf)
    assert_within(gains, np.diff(cdf), survey.rtol * gains + (allowed[1:] + allowed[:-1]) / 2)


@every_law
def test_quantiles_invert_the_cdf(name):
    survey, law = survey_of(name), built(name)
    x, reach = survey.quantiles, survey.rtol * abs(survey.quantiles)
    # A point one float away would be subnormal at 0.
    before, after = np.minimum(x - reach, x - 1e-300), x + reach
    assert (law.cdf(after) >= LEVELS - survey.cdf_tolerance(LEVELS)).all()
    assert (law.cdf(before) <= LEVELS + survey.cdf_tolerance(LEVELS)).all()
    assert_within(law.isf((1 - LEVELS).round(12)), x, 2 * reach)
    assert (law.ppf(0.0), law.ppf(1.0)) == (law.isf(1.0), law.isf(0.0)) == (survey.low, survey.high)
    for level, quantile in zip(LEVELS[3::4], x[3::4], strict=True):
        survey.assert_figure(law.value_at_risk(level), quantile, abs(quantile))


@every_law
def test_a_level_on_an_atom_gives_that_atom(name):
    survey, law = survey_of(name), built(name)
    if not len(survey.heavy_atoms):
        assert not law.mass(survey.quantiles).any()
    for atom in survey.heavy_atoms:
        top = law.cdf(atom)
        inside = top - law.mass(atom) / 2
        assert law.ppf(inside) == law.isf(1 - inside) == atom
        assert atom == survey.high or law.ppf(top) == law.isf(law.sf(atom)) == atom
        figure = law.value_at_risk(inside)
        if survey.specimen.is_bracket:
            assert figure.lower <= atom <= figure.upper
        else:
            assert float(figure) == atom
            assert survey.specimen.is_sample or getattr(figure, "error", 0) == 0


@every_law
def test_stop_loss_and_shortfall_are_integrals_of_the_tail(name):
    survey, law = survey_of(name), built(name)
    with caveats_allowed() if survey.specimen.is_sample else nullcontext():
        for retention in (survey.between[1], *survey.heavy_atoms[:1]):
            area = survey.stop_loss(retention)
            survey.assert_figure(law.stop_loss(retention), area, area)
        for level, quantile in zip(LEVELS[3::3], survey.quantiles[3::3], strict=True):
            excess = survey.stop_loss(quantile) / (1 - level)
            survey.assert_figure(law.expected_shortfall(level), quantile + excess, excess)


@every_law
def test_moments_are_integrals_of_the_tails(name):
    survey, law = survey_of(name), built(name)
    mean, size = survey.moment(1)
    survey.assert_figure(law.mean(), mean, size)
    survey.assert_figure(law.moment(3), *survey.moment(3))
    variance, size = survey.moment(2, mean)
    survey.assert_figure(law.var(), variance, size)
    survey.assert_figure(law.std(), math.sqrt(variance), size / math.sqrt(variance))


def assert_overlap(figure, low, high, rtol):
    """The figure's interval meets the original's, and is narrow, unless it comes from a sample."""
    lower, upper = (getattr(figure, end, float(figure)) for end in ("lower", "upper"))
    round_off = 1e-12 * max(abs(low), abs(high))
    assert lower - round_off <= high
    assert low <= upper + round_off
    if isinstance(figure, ga.Estimate) and figure.kind != "confidence":
        assert figure.error <= rtol * abs(figure) or lower <= 0 <= upper <= 1e-12


@pytest.mark.parametrize("exposure", ["0.3", "-0.7"])
@every_law
@pytest.mark.slow
def test_a_law_is_the_same_as_a_margin(name, exposure):
    survey, law, factor = survey_of(name), built(name), Fraction(exposure)
    rtol, size = max(survey.rtol, 1e-6), abs(float(factor))
    total = ga.aggregate(independent(law, ga.Discrete([0], [1]), exposures=[factor, 1]), rtol=rtol)

    def moved(points):
        return np.array([float(Fraction(str(x)) * factor) for x in points])

    # A simulated total off the decimals has no rational position to scale.
    points = np.r_[survey.between, [x for x in survey.heavy_atoms if x == round(x, 6)]]
    with caveats_allowed() if survey.specimen.is_sample else nullcontext():
        masses = law.mass(points)
        cdf = law.cdf(points)
        allowed = survey.cdf_tolerance(cdf, rtol)
        if factor < 0:
            cdf, allowed = law.sf(points) + masses, allowed + 2 * rtol * masses
        assert_within(total.cdf(moved(points)), cdf, allowed)
        assert_within(total.sf(moved(points)), 1 - cdf, allowed)
        assert_within(total.mass(moved(points)), masses, 2 * rtol * masses)
        between = survey.between
        assert_within(size * total.pdf(moved(between)), law.pdf(between), survey.pdf_tolerance(between, rtol))
        ends = sorted(float(factor) * end for end in (survey.low, survey.high))
        assert list(map(float, total.support())) == pytest.approx(ends, rel=1e-14)

        # No cdf here is flat at this level, so the lower and the upper quantile are one.
        level = Fraction("0.77131")
        mirrored = level if factor > 0 else 1 - level
        pairs = [(total.value_at_risk(mirrored), law.value_at_risk(level), factor), (total.mean(), law.mean(), factor)]
        pairs.append((total.var(), law.var(), factor**2))
        if factor > 0:
            pairs.append((total.expected_shortfall(level), law.expected_shortfall(level), factor))
            pairs.append((total.stop_loss(moved(between)[1]), law.stop_loss(between[1]), factor))
    for figure, original, scale in pairs:
        ends = sorted(float(scale) * getattr(original, end, float(original)) for end in ("lower", "upper"))
        assert_overlap(figure, *ends, rtol)
        assert (getattr(figure, "kind", None) == "confidence") == survey.specimen.is_sample
        if survey.specimen.is_sample:
            assert float(figure) == pytest.approx(float(scale) * original, rel=rtol)
            assert figure.error >= 0.5 * abs(float(scale)) * original.error
