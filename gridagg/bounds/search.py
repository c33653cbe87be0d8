"""What the searches for VaR and for ES share."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from flint import fmpq

from gridagg.algebra.rationals import binary_rational, to_fraction
from gridagg.bounds.certificate import Certificate, DualSolution, member_law, value_and_gap
from gridagg.bounds.family import GridFamily
from gridagg.bounds.solver import Solver
from gridagg.copulas.grid.copula import GridCopula, unchecked_grid
from gridagg.copulas.grid.weights.base import Values, as_floats
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure


@dataclass(frozen=True)
class Member:
    """An exactly feasible grid, with its VaR in floats."""

    solution: dict[int, fmpq]
    grid: GridCopula
    law: Law
    quantile: float


class Search:
    """`sign` is 1 for the worst case and -1 for the best."""

    measure: Literal["VaR", "ES"]

    def __init__(self, family: GridFamily, level: fmpq, sign: int) -> None:
        self.family, self.level, self.sign = family, level, sign
        self.costs = family._costs
        self.solver = Solver(family._program)
        self._members: dict[frozenset[tuple[int, fmpq]], Member] = {}

    def member(self, solution: dict[int, fmpq]) -> Member:
        if (key := frozenset(pair for pair in solution.items() if pair[1])) not in self._members:
            grid = unchecked_grid(self.family._program.weights(solution), self.family._cell_edges)
            law = member_law(self.family, grid)
            self._members[key] = Member(solution, grid, law, float(law._value_at_risk(self.level)))
        return self._members[key]

    def optimum(self, table: Values) -> Member:
        """A vertex at which `table` is least, as far as floats can tell."""
        self.solver.minimise(as_floats(table))
        return self.member(self.solver.vertex())

    def start(self) -> fmpq:
        """The VaR of comonotone risks."""
        model = self.family.independent
        pairs = zip(self.family._laws, model.exposures, strict=True)
        return binary_rational(sum(float(exposure) * float(law.ppf(float(self.level))) for law, exposure in pairs))

    def certificate(
        self,
        member: Member,
        attained: Figure,
        bound: fmpq | None = None,
        *,
        duals: tuple[tuple[Fraction, ...], ...] = (),
        steps: tuple[DualSolution, ...] = (),
    ) -> Certificate:
        """`bound` is what the duals show, where that is not the attained value itself."""
        value, gap = value_and_gap(self.family, attained, bound)
        sense: Literal["worst", "best"] = "worst" if self.sign > 0 else "best"
        return Certificate(
            self.family, sense, self.measure, to_fraction(self.level), value, member.grid, duals, steps, gap
        )
