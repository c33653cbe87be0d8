"""The Danish fire losses as a tree of Gumbel copulas over Pareto margins (Shams 2015, chapter 5).

Usage: python danish_tree.py [danishmulti.csv]

Without the file, the thesis's printed parameters are used. The losses were collected at Copenhagen Reinsurance,
and come with the R package fitdistrplus. Export them in R with:

    data(danishmulti, package = "fitdistrplus"); write.csv(danishmulti, "danishmulti.csv", row.names = FALSE)
"""

import sys

import gridagg as ga

model = ga.example("danish")

if len(sys.argv) > 1:
    losses = ga.read_table(sys.argv[1], columns=["Building", "Contents", "Profits"])
    # The thesis keeps only losses of a million DKK or more.
    fit = ga.fit_portfolio(losses, margins="pareto", copulas="gumbel", truncation=1)
    print(f"Kendall's tau leads to the tree {fit.tree}")
    for name, printed in {"Building": 1.587, "Contents": 1.085, "Profits": 1.038}.items():
        print(f"  Pareto shape of {name}: printed {printed}, ours {fit.margins[name].parameters['shape']:.5f}")
    for (name, node), printed in zip(fit.copulas.items(), (1.534, 1.282), strict=True):
        print(f"  Gumbel theta of {name}: printed {printed}, ours {node.parameters['theta']:.5f}")

total = ga.aggregate(model)
print("With the printed parameters, in million DKK. The thesis's figures come from 1,000 draws.")
for loss, printed in {40: 0.943, 100: 0.976}.items():
    print(f"  F({loss}): printed {printed}, ours {total.cdf(loss):.6f}")
# A shape of 1.038 is barely a finite mean. No simulation finds this ES.
print(f"  Level 0.99: VaR {total.value_at_risk(0.99)}, ES {total.expected_shortfall(0.99)}")
