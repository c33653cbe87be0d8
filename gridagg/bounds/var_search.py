"""The worst and best VaR: alternate between the linear program at x and the VaR of its optimum."""

from dataclasses import replace

from flint import fmpq_poly

from gridagg.algebra.rationals import binary_rational, to_float, to_fraction
from gridagg.bounds.certificate import RTOL, Certificate, DualSolution, bounds_the_cdf, fractions, signed
from gridagg.bounds.costs import ExactCosts
from gridagg.bounds.search import Member, Search
from gridagg.copulas.grid.weights.base import as_floats, each
from gridagg.errors import GridaggError
from gridagg.laws.exact.piecewise import PiecewiseLaw

# These steer the search alone: whatever it finds is then proved.
_MAX_BITS = 2**13
_LEAST_GAIN = 1e-9
"""A relative gain below this is within the float solver's tolerance."""
_MAX_WIDENINGS = 40
_FLAT = 1e-9


class VarSearch(Search):
    measure = "VaR"

    def run(self) -> Certificate:
        member = self.optimum(self.sign * self.costs.cdf(self.start()))
        scale = abs(member.quantile) or 1.0
        while True:
            # A little beyond the member, so that a flat or an atom at the level does not hold the search up.
            x = binary_rational(member.quantile + self.sign * _LEAST_GAIN * scale)
            better = self.optimum(self.sign * self.costs.cdf(x))
            gain = self.sign * (better.quantile - member.quantile)
            member = better if gain > 0 else member
            if gain <= _LEAST_GAIN * scale:
                break
        if isinstance(member.law, PiecewiseLaw) and isinstance(self.costs, ExactCosts):
            return self._prove(member, self.costs)
        return self._enclose(member)

    def _prove(self, member: Member, costs: ExactCosts) -> Certificate:
        """Solve exactly at rationals ever nearer to the member's VaR, until the basis is optimal at the VaR itself."""
        bits, program = 56, self.family._program
        while bits <= _MAX_BITS and isinstance(law := member.law, PiecewiseLaw):
            point = replace(law._quantile_point(self.level), before=self.sign < 0)
            table, x = signed(costs.cdf_pieces(point), self.sign), point.near(bits)
            solution, _ = self.solver.minimise_exactly(each(lambda piece, x=x: piece(x), table))
            duals = self.solver.duals(table, fmpq_poly([]))
            if point.sign(program.dual_value(duals) - self.sign * self.level) < (self.sign < 0):
                member = self.member(solution)
            elif program.is_dual_feasible(table, duals, point):
                proof = tuple(fractions(dual.coeffs()) for dual in duals)
                return self.certificate(member, law._value_at_risk(self.level), duals=proof)
            else:
                bits *= 2
        raise GridaggError("The optimum could not be proved. Try a slightly different level.")

    def _enclose(self, member: Member) -> Certificate:
        """Step away from the member's VaR until the duals show that no member gets that far."""
        widenings = 0
        while widenings < _MAX_WIDENINGS:
            step = 4**widenings * RTOL * (abs(member.quantile) or self.costs.spread)
            x = binary_rational(member.quantile + self.sign * step)
            table = self.costs.least_cdf(x, self.sign)
            # Where the extreme cdf rests on the level, floats can neither prove that, nor tell members apart.
            is_flat = abs(self.solver.minimise(as_floats(table)) - self.sign * to_float(self.level)) < _FLAT
            solution, duals = self.solver.minimise_exactly(table) if is_flat else (None, self.solver.rough_duals())
            if bounds_the_cdf(self.family, self.level, self.sign, x, duals):
                steps = (DualSolution(to_fraction(x), to_fraction(x), fractions(duals)),)
                return self.certificate(member, member.law._value_at_risk(self.level), x, steps=steps)
            other = self.member(solution) if solution else member
            is_better = self.sign * (other.quantile - member.quantile) > step / 2
            member, widenings = (other, 0) if is_better else (member, widenings + 1)
        raise GridaggError("The level is too close to 0 or 1 for the accuracy of these margins. Use a Histogram.")
