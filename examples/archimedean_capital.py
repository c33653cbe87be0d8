"""Capital for four lognormal lines, and for one more (Wu, Valdez and Sherris 2006, section 4).

The paper's figures come from 1,000 draws.
"""

import numpy as np
import scipy.stats

import gridagg as ga


def lognormal(mean, variance):
    square = np.log1p(variance / mean**2)
    return scipy.stats.lognorm(np.sqrt(square), scale=mean * np.exp(-square / 2))


def show(name, law, printed):
    print(name)
    for level, (var, es) in printed.items():
        print(
            f"  {level}: VaR printed {var:.2f}, ours {law.value_at_risk(level):.4f};"
            f" ES printed {es:.2f}, ours {law.expected_shortfall(level):.4f}"
        )


lines = [lognormal(1, 1)] * 4
# Both copulas have a Kendall's tau of one half, but only Gumbel's has tail dependence.
before = ga.aggregate(ga.Portfolio(ga.Gumbel(2, dim=4), lines))
show("Gumbel(2)", before, {0.95: (10.59, 16.40), 0.99: (18.75, 25.63)})
frank = ga.aggregate(ga.Portfolio(ga.Frank(5.75, dim=4), lines))
show("Frank(5.75)", frank, {0.95: (10.76, 13.55), 0.99: (14.79, 18.11)})

new_line = lognormal(2, 2)
after = ga.aggregate(ga.Portfolio(ga.Gumbel(2, dim=5), [*lines, new_line]))
show("Gumbel(2) with a fifth line", after, {0.95: (17.70, 25.14), 0.99: (28.75, 37.45)})
extra = after.value_at_risk(0.99) - before.value_at_risk(0.99)
print(f"Extra VaR 0.99 for the new line: printed 10.00, ours {extra:.4f}")
print(f"Its VaR alone: printed 14.25, ours {new_line.ppf(0.99):.4f}. The paper's line cannot have the stated moments.")
