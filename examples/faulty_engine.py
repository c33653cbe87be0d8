"""Finding the fault in a simulation engine, on the windstorm grid of Strassburger and Pfeifer (2005)."""

import numpy as np

import gridagg as ga

grid = ga.example("windstorm").copula
weights = grid.weights.astype(float)


def engine(size, rng, is_faulty):
    """Draw a cell, then a point in it. The faulty version swaps rows and columns."""
    cells = np.column_stack(np.unravel_index(rng.choice(16, size, p=weights.ravel()), (4, 4)))
    return ((cells[:, ::-1] if is_faulty else cells) + rng.random((size, 2))) / 4


print(f"VaR 0.99 is exactly {ga.aggregate(grid).value_at_risk(0.99)}.")
for is_faulty in (False, True):
    scenarios = engine(100_000, np.random.default_rng(1), is_faulty)
    totals = scenarios.sum(axis=1)
    print(f"\nThe {'faulty' if is_faulty else 'right'} engine's VaR 0.99 is {np.quantile(totals, 0.99):.4f}.")
    print("  From its totals:   ", ga.validate(grid, totals).verdict)
    print("  From its scenarios:", ga.validate(grid, scenarios).verdict)
print("\nWith equal margins the swap leaves the total's law as it is, so only the scenarios show it.")
