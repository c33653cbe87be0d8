"""Equal against graded cells. With a file's name as its argument, this draws both grids and their errors."""

import sys

from matplotlib.figure import Figure

import gridagg as ga

LEVEL, SIZES = 0.995, [4, 8, 16, 32, 64]
copula, margins = ga.Gumbel(2), [ga.Lomax(2.5)] * 2
truth = ga.aggregate(ga.Portfolio(copula, margins)).expected_shortfall(LEVEL)
models = {
    "Equal cells": lambda n: ga.Portfolio(copula.to_grid(n), margins),
    "Graded cells": lambda n: ga.Portfolio(copula.to_grid(n, level=LEVEL), margins),
}
errors = {
    name: [ga.aggregate(model(n)).expected_shortfall(LEVEL) / truth - 1 for n in SIZES]
    for name, model in models.items()
}

print(f"Two Lomax(2.5) risks under Gumbel(2) have ES {truth:.5f} at {LEVEL}. A grid's error, by its cells per axis:")
for name, row in errors.items():
    print(f"  {name}: " + ", ".join(f"{n}: {error:+.2%}" for n, error in zip(SIZES, row, strict=True)))
print("Within a cell the risks are independent. Of 32 equal cells, the top one holds the whole tail six times over.")
twin = ga.aggregate(ga.discretise(ga.Portfolio(copula, margins), 32, LEVEL))
print(f"With histograms for the margins too, the total is exact: ES {float(twin.expected_shortfall(LEVEL)):.5f}.")

figure = Figure(figsize=(13, 3.9), layout="constrained")
*maps, chart = figure.subplots(1, 3)
for ax, (name, model) in zip(maps, models.items(), strict=True):
    ga.plot(model(16), ax, kind="heatmap").set_title(f"16 {name.lower()}")
    chart.loglog(SIZES, [-100 * error for error in errors[name]], "o-", label=name)
chart.set(xlabel="Cells per axis", ylabel="How far ES is too low (%)", title=f"The error at {LEVEL}")
chart.set_xticks(SIZES, map(str, SIZES))
chart.set_xticks([], minor=True)
chart.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=80)
