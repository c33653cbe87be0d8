"""Uncorrelated is not independent: the 3x3 family and Table 1 of Strassburger and Pfeifer (2005), section 3."""

import sympy

import gridagg as ga

# All 3x3 grids with a rank correlation of 0 form a family with three free weights.
family = ga.GridFamily(3, spearman=0)
general = family.symbolic()
print("The general member:")
sympy.pprint(sympy.Matrix(general.weights))

# The density of the total is linear in those weights on each of six pieces.
x = sympy.Symbol("x")
print("\nThe density of the total:")
for formula, condition in ga.aggregate(general).pdf(x).args:
    print(f"  {condition!s:>8}:  {formula}")

# So the worst and best cases are linear programs. The paper solves them by hand.
independent = ga.aggregate(ga.Independence())
PRINTED = {
    ("VaR", 0.9): (1.6838, 1.5528, 1.4430),
    ("ES", 0.9): (1.7892, 1.7019, 1.5269),
    ("VaR", 0.99): (1.9000, 1.8586, 1.5960),
    ("ES", 0.99): (1.9333, 1.9057, 1.6225),
}
print(f"\n{'':22}{'Printed':>8}{'Ours':>9}  Exactly")
for (measure, level), printed in PRINTED.items():
    if measure == "VaR":
        ours = ga.worst_var(family, level).value, independent.value_at_risk(level), ga.best_var(family, level).value
    else:
        ours = ga.worst_es(family, level).value, independent.expected_shortfall(level), ga.best_es(family, level).value
    for case, theirs, value in zip(("worst", "independent", "best"), printed, ours, strict=True):
        print(f"{f'{measure} {level}, {case}':22}{theirs:8.4f}{float(value):9.5f}  {value}")
print("The two printed best-case ES figures do not follow from the paper's own density.")
