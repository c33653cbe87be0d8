"""With heavy tails, comonotone is not the worst case: Lemmas 5.1 to 5.3 of Strassburger and Pfeifer (2005)."""

import sympy
from sympy import sqrt

import gridagg as ga

z, u = sympy.symbols("z u", positive=True)
LEVEL = sympy.Rational(99, 100)
COPULAS = {"independent": ga.Independence(), "comonotone": ga.Comonotone(), "countermonotone": ga.Countermonotone()}
# The paper's VaR at level u in those three cases, where it has a closed form.
PRINTED = {
    "1/2": (
        4 / (1 - u) ** 2 - 2 - 2 / (1 + sqrt(u * (2 - u))),
        2 / (1 - u) ** 2 - 2,
        4 / (1 - u) ** 2 - 2 + 4 / (1 + u) ** 2,
    ),
    "1": (None, 2 * u / (1 - u), 2 * (1 + u**2) / (1 - u**2)),
    "2": (None, 2 / sqrt(1 - u) - 2, 2 * sqrt((1 + sqrt(1 - u**2)) / (1 - u**2)) - 2),
}

for shape, formulas in PRINTED.items():
    print(f"Two Lomax({shape}) risks")
    for (name, copula), formula in zip(COPULAS.items(), formulas, strict=True):
        law = ga.aggregate(ga.Portfolio(copula, [ga.Lomax(shape)] * 2), method="symbolic")
        printed = "none" if formula is None else f"{float(formula.subs(u, LEVEL)):.6f}"
        print(f"  {name}: VaR 0.99 printed {printed}, ours {float(law.value_at_risk(LEVEL)):.6f}")
        print(f"    F(z) = {law.cdf(z)}")
print("Only with a finite mean, at shape 2, is comonotone the worst of the three.")
