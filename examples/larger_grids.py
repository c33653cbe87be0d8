"""Fine grids and more risks: Examples 4.1 to 4.3 of Strassburger and Pfeifer (2005)."""

from fractions import Fraction

import numpy as np

import gridagg as ga

print("Example 4.1: what a 100x100 grid costs in VaR 0.99 (the paper prints only pictures)")
for copula in (ga.Clayton(2), ga.Gumbel(2)):
    on_grid = ga.aggregate(copula.to_grid(100)).value_at_risk(0.99)
    itself = ga.aggregate(copula, rtol=1e-10).value_at_risk(0.99)
    print(f"  {copula}: {on_grid:.8f} on the grid, {itself:.8f} under the copula itself")

print("\nExample 4.2: three risks, independent in pairs but not together (again only pictures)")
for m in (1, 2):
    signs = (-1) ** (np.indices((2**m,) * 3).sum(axis=0) + 3)
    law = ga.aggregate(ga.GridCopula(signs * Fraction(1, 8**m + 1) + Fraction(1, 8**m)))
    print(f"  m = {m}: F(3/2) = {law.cdf('3/2')}, VaR 0.99 = {float(law.value_at_risk(0.99)):.8f}")

print("\nExample 4.3: five risks on 3.2 million cells, VaR 0.99")
i, j, k, p, m = np.ogrid[1:21, 1:21, 1:21, 1:21, 1:21]
terms = (4 / 3 + np.sin(i + j + k)) / (i + np.sqrt(j) + k + p**2 + m**3 - 4)
# These margins are not uniform, so this is a step density and not a copula.
joint = ga.StepDensity(terms / terms.sum(), edges=range(21))
for name, model, printed in (("dependent", joint, 69.22), ("independent", joint.independent(), 66.15)):
    print(f"  {name}: printed {printed}, ours {ga.aggregate(model).value_at_risk(0.99):.6f}")
