"""Five Australian lines, before and after reinsurance (Dias, Ismail and Zhang 2024).

The paper's figures are simulated, so they differ from ours within its confidence intervals.
"""

import gridagg as ga

# By level: VaR and ES of the weighted loss ratio.
PRINTED = {
    "gross": {0.9: (0.8806, 1.2644), 0.95: (1.0184, 1.5895), 0.99: (1.5937, 3.1437)},
    "net": {0.9: (0.801, 0.8651), 0.95: (0.844, 0.9098), 0.99: (0.9443, 1.021)},
}
PRINTED_ENTROPY = {"gross": 1.52, "net": 1.49}
PRINTED_ES_RATIO = {"gross": 1.09, "net": 1.23}

for basis, figures in PRINTED.items():
    model = ga.example(f"australian-{basis}")
    total = ga.aggregate(model, rtol=1e-5)
    print(f"\nLoss ratios, {basis}")
    for level, (var, es) in figures.items():
        print(
            f"  {level:4}: VaR printed {var:.4f}, ours {total.value_at_risk(level):.4f};"
            f" ES printed {es:.4f}, ours {total.expected_shortfall(level):.4f}"
        )
    # The ratio is that of the lines' stand-alone figures, weighted, to the total's.
    benefit = ga.diversification(model, 0.99, rtol=1e-5)
    print(f"  Ratio in ES 0.99: printed {PRINTED_ES_RATIO[basis]}, ours {benefit.expected_shortfall.ratio:.3f}")
    print(
        f"  Entropy of the weights: printed {PRINTED_ENTROPY[basis]}, ours {benefit.entropy:.3f} from rounded weights"
    )
print("\nReinsurance thins the tails, and what is left diversifies better.")
