"""The worst and best ES, from ES = min over x of x + E[(S - x)+] / (1 - level) (Rockafellar and Uryasev).

The worst case is convex in x, and its optimum mixes two vertices. The best case is not, so it is
searched globally: on an interval, each stop-loss lies above its tangent.
"""

import sympy
from flint import fmpq

from gridagg.algebra.rationals import binary_rational, rational, to_fraction
from gridagg.bounds.certificate import (
    MAX_GAP,
    Certificate,
    DualSolution,
    as_number,
    fractions,
    has_infinite_shortfall,
    quantile_range,
    shortfall_bound,
    tangent_costs,
)
from gridagg.bounds.search import Member, Search
from gridagg.copulas.grid.weights.base import as_floats
from gridagg.errors import GridaggError
from gridagg.progress import progress

# These steer the search alone: the gap that is reported comes from the duals that it finds.
_MAX_STEPS = 20_000
_NUMERICAL_GAP = fmpq(1, 10**6)
"""The relative gap that is aimed at where the costs are floats."""
_SOLVER_NOISE = 1e-9
"""Ten times HiGHS's tolerance: a float optimum that misses the goal by less may still reach it exactly."""


class EsSearch(Search):
    measure = "ES"

    def run(self) -> Certificate:
        if has_infinite_shortfall(self.family):
            self.solver.find_member()
            member = self.member(self.solver.vertex())
            return self.certificate(member, member.law._expected_shortfall(self.level))
        first = self._optimum_at(self.start())
        self._tolerance = rational(MAX_GAP) / 2
        if self.family._axes is None:
            self._tolerance = _NUMERICAL_GAP * (abs(self._shortfall(first)) + binary_rational(self.costs.spread) / 100)
        member, bound, steps = self._worst(first) if self.sign > 0 else self._best(first)
        return self.certificate(member, member.law._expected_shortfall(self.level), bound, steps=tuple(steps))

    def _shortfall(self, member: Member) -> fmpq:
        return as_number(member.law._expected_shortfall(self.level))

    def _quantile(self, member: Member) -> fmpq:
        exact = member.law._value_at_risk(self.level)
        return rational(exact) if isinstance(exact, sympy.Rational) else binary_rational(member.quantile)

    def _optimum_at(self, x: fmpq) -> Member:
        return self.optimum(-self.sign * self.costs.stop_loss(x))

    def _formula(self, member: Member, x: fmpq) -> fmpq:
        return x + as_number(member.law.stop_loss(x)) / (1 - self.level)

    def _bound(self, x: fmpq, at: fmpq, goal: fmpq) -> tuple[fmpq, DualSolution | None]:
        """The extreme of the formula over the family, and the duals if they show that it does not pass `goal`."""
        table = -self.sign * tangent_costs(self.family, x, at)
        floats = as_floats(table)
        rough = x - self.sign * binary_rational(self.solver.minimise(floats)) / (1 - self.level)
        noise = binary_rational(_SOLVER_NOISE * float(abs(floats).max())) / (1 - self.level)
        if self.sign * (rough - goal) > noise:
            return rough, None
        allowance = 2 * self.costs.error(at, True) / (1 - self.level)
        for duals in (self.solver.rough_duals, lambda: self.solver.minimise_exactly(table)[1]):
            found = duals()
            bound = shortfall_bound(self.family, self.level, self.sign, x, at, found)
            if self.sign * (bound - goal) <= allowance:
                return bound, DualSolution(to_fraction(x), to_fraction(at), fractions(found))
        return bound, None

    def _worst(self, member: Member) -> tuple[Member, fmpq, list[DualSolution]]:
        """Cutting planes in x, between a vertex whose VaR is above the optimal x and one whose VaR is below."""
        sides, x = {}, self.start()
        for _ in range(500):
            sides[self._quantile(member) > x] = member
            mixture, x = self._mix(sides[True], sides[False]) if len(sides) == 2 else (member, self._quantile(member))
            bound, step = self._bound(x, x, self._shortfall(mixture) + self._tolerance)
            if step:
                return mixture, bound, [step]
            member = self.member(self.solver.vertex())
        raise _unsettled()

    def _mix(self, high: Member, low: Member) -> tuple[Member, fmpq]:
        left, right = sorted([self._quantile(low), self._quantile(high)])

        def lead(x: fmpq) -> fmpq:
            return self._formula(high, x) - self._formula(low, x)

        at_left, at_right = lead(left), lead(right)
        if at_right >= 0 or at_left <= 0:
            return (high, right) if at_right >= 0 else (low, left)
        # Regula falsi with the Illinois step, in rationals: large losses need more digits than floats have.
        for _ in range(200):
            x = _short(left + (right - left) * at_left / (at_left - at_right))
            if abs(gap := lead(x)) <= self._tolerance / 16:
                break
            left, at_left, right, at_right = (x, gap, right, at_right / 2) if gap > 0 else (left, at_left / 2, x, gap)
        above, below = (as_number(member.law.cdf(x)) for member in (low, high))
        share = (
            _short(min(max((above - self.level) / (above - below), fmpq(0)), fmpq(1))) if above != below else fmpq(0)
        )
        columns = high.solution | low.solution
        return self.member(
            {j: share * high.solution.get(j, 0) + (1 - share) * low.solution.get(j, 0) for j in columns}
        ), x

    def _best(self, member: Member) -> tuple[Member, fmpq, list[DualSolution]]:
        """Branch and bound over x, from left to right."""
        member = self._descend(member)
        best, pending = self._shortfall(member), [quantile_range(self.family, self.level)]
        steps, bounds = list[DualSolution](), list[fmpq]()
        with progress("Searching the thresholds", unit="interval") as advance:
            while pending:
                left, right = pending.pop()
                middle, found = (left + right) / 2, []
                for x in (left, right):
                    bound, step = self._bound(x, middle, best - self._tolerance)
                    if step is None:
                        break
                    found.append((bound, step))
                if len(found) == 2:
                    bounds, steps = bounds + [bound for bound, _ in found], steps + [step for _, step in found]
                    continue
                rival = self.member(self.solver.vertex())
                if self._shortfall(rival) < best:
                    member = self._descend(rival)
                    best = self._shortfall(member)
                pending += [(middle, right), (left, middle)]
                advance()
                if len(steps) > _MAX_STEPS or len(pending) > 200:
                    raise _unsettled()
        return member, min(bounds), steps

    def _descend(self, member: Member) -> Member:
        """To a local optimum: the best vertex at a member's own VaR is no worse than the member."""
        while (
            self._shortfall(rival := self._optimum_at(self._quantile(member)))
            < self._shortfall(member) - self._tolerance / 4
        ):
            member = rival
        return member


def _short(value: fmpq) -> fmpq:
    """`value` to about 30 digits."""
    unit = fmpq(2) ** (value.p.bit_length() - value.q.bit_length() - 100)
    return (value / unit).round() * unit


def _unsettled() -> GridaggError:
    return GridaggError("The search for the optimal ES did not settle. Try a coarser grid or a different level.")
