"""The automatic choice of a margin beside AIC alone. ``python -m tests.fitting.tails`` measures both."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy
import scipy.stats as st

import gridagg as ga
from gridagg.fitting.margin import MARGIN_FAMILIES

BY_AIC_ALONE = [name for name in MARGIN_FAMILIES if name != "spliced"]
LEVEL = 0.995
WORST = np.log(10)
"""An infinite ES counts as ten times too large."""


class Blend(NamedTuple):
    """A mixture of scipy's laws, whose true figures come from scipy alone."""

    laws: list
    weights: tuple = (1,)

    def sample(self, size, seed):
        rng = np.random.default_rng(seed)
        counts = rng.multinomial(size, self.weights)
        return np.concatenate([law.rvs(n, random_state=rng) for law, n in zip(self.laws, counts, strict=True)])

    def sf(self, x):
        return np.dot(self.weights, [law.sf(x) for law in self.laws])

    def figures(self):
        var = scipy.optimize.brentq(lambda x: self.sf(x) - (1 - LEVEL), 0, 1e4)
        return var, var + scipy.integrate.quad(self.sf, var, np.inf)[0] / (1 - LEVEL)


LAWS = {
    "light: gamma": Blend([st.gamma(2)]),
    "light: Weibull": Blend([st.weibull_min(1.5)]),
    "light: lognormal": Blend([st.lognorm(0.8)]),
    "light: inverse Gaussian": Blend([st.invgauss(1.5)]),
    "light: two gammas": Blend([st.gamma(4), st.gamma(3, scale=5)], (0.85, 0.15)),
    "light: bounded Pareto": Blend([st.truncpareto(1.2, 40)]),
    "heavy: Lomax": Blend([st.lomax(2.5)]),
    "heavy: loglogistic": Blend([st.fisk(2.5)]),
    "heavy: Fréchet": Blend([st.invweibull(2.2)]),
    "heavy: two lognormals": Blend([st.lognorm(0.5), st.lognorm(1, scale=np.e)], (0.8, 0.2)),
    "heavy: gamma and Pareto": Blend([st.gamma(2), st.pareto(2.2, scale=5)], (0.95, 0.05)),
    "heavy: lognormal and Lomax": Blend([st.lognorm(0.6), st.lomax(3, scale=10)], (0.7, 0.3)),
}


def log_errors(law, family, size, seed):
    model = ga.fit_margin(law.sample(size, seed), family).model
    found = float(model.value_at_risk(LEVEL)), float(model.expected_shortfall(LEVEL))
    return np.log(np.divide(found, law.figures())).clip(-WORST, WORST)


def main(size=2000, count=30):
    print(f"Root mean square of the log error of VaR and ES at {LEVEL}, in {count} samples of {size:,}")
    squares = {}
    for name, law in LAWS.items():
        errors = [[log_errors(law, family, size, seed) for family in (BY_AIC_ALONE, None)] for seed in range(count)]
        squares[name] = np.mean(np.square(errors), axis=0)
    for kind in ("light", "heavy"):
        squares[f"all {kind}"] = np.mean([row for name, row in squares.items() if name.startswith(kind)], axis=0)
    for name, row in squares.items():
        print("{:30} AIC alone {:5.1%} {:6.1%}   automatic {:5.1%} {:6.1%}".format(name, *np.sqrt(row).ravel()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.GridaggWarning)
    main()
