"""Windstorm and flooding: a grid counted from losses (Strassburger and Pfeifer 2005, last section)."""

import gridagg as ga

counts = [[13, 8, 8, 5], [12, 15, 7, 0], [8, 17, 7, 12], [1, 4, 12, 17]]
try:
    ga.GridCopula.from_counts(counts)
except ga.InputError as error:
    print(f"As printed, the matrix is refused:\n  {error}\n")

counts[2][1] = 7
grid = ga.GridCopula.from_counts(counts)
law = ga.aggregate(grid)
print(f"With 7 in that cell, Spearman's rho is {grid.spearman_rho()}.")
print(f"Uniform margins, level 0.99: VaR {law.value_at_risk(0.99)}, ES {law.expected_shortfall(0.99)}\n")

# The paper draws VaR under Lomax(2) margins, and describes the picture in words.
PRINTED = {0.5: "below independent", 0.8: "above independent", 0.9: "near comonotone"}
laws = [ga.aggregate(ga.Portfolio(copula, [ga.Lomax(2)] * 2)) for copula in (ga.Independence(), grid, ga.Comonotone())]
print("Level  Independent     Grid  Comonotone  Printed: the grid is")
for level, words in PRINTED.items():
    independent, ours, comonotone = (float(law.value_at_risk(level)) for law in laws)
    print(f"{level:5}  {independent:11.5f}  {ours:7.5f}  {comonotone:10.5f}  {words}")
