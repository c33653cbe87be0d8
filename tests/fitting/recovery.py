"""Standard errors and test sizes on simulated data. ``python -m tests.fitting.recovery`` measures them."""

import warnings

import numpy as np
import scipy.stats as st

import gridagg as ga

MARGINS = {
    "pareto": (ga.Pareto(1.5, 2), {"shape": 1.5}),
    "lomax": (ga.Lomax(2, 300), {"shape": 2, "scale": 300}),
    "lognormal": (st.lognorm(0.8, scale=1e6), {"s": 0.8, "scale": 1e6}),
    "gamma": (st.gamma(0.6, scale=5), {"a": 0.6, "scale": 5}),
    "weibull": (st.weibull_min(3, scale=0.9), {"c": 3, "scale": 0.9}),
    "loglogistic": (st.fisk(28, scale=0.7), {"c": 28, "scale": 0.7}),
    "burr": (st.burr12(4, 0.5, scale=2), {"c": 4, "d": 0.5, "scale": 2}),
}
COPULAS = {
    "gaussian": (ga.Gaussian(-0.6), {"corr": -0.6}),
    "student_t": (ga.StudentT(0.5, 4), {"corr": 0.5, "df": 4}),
    "clayton": (ga.Clayton(2, 3), {"theta": 2}),
    "gumbel": (ga.Gumbel(2), {"theta": 2}),
    "frank": (ga.Frank(-5), {"theta": -5}),
    "joe": (ga.Joe(2.5), {"theta": 2.5}),
    "survival_gumbel": (ga.Gumbel(1.5).survival(), {"theta": 1.5}),
    "flipped_clayton": (ga.Clayton(1).flip(0), {"theta": 1}),
    "clayton+survival_clayton": (
        ga.Mixture([ga.Clayton(5), ga.Clayton(2).survival()], [0.4, 0.6]),
        {"weight": 0.4, "theta1": 5, "theta2": 2},
    ),
}


def fit_simulated_margin(family, size, seed, is_incomplete=False):
    """If incomplete, the lowest fifth is truncated, and half of the losses have a limit at the 0.8 quantile."""
    law, rng = MARGINS[family][0], np.random.default_rng(seed)
    values = law.ppf(rng.random(size))
    limits = np.where(rng.random(size) < 0.5, law.ppf(0.8), np.inf)
    if not is_incomplete:
        return ga.fit_margin(values, family)
    return ga.fit_margin(np.minimum(values, limits), family, float(law.ppf(0.2)), censored=values >= limits)


def z_scores(fit, truth):
    return [(fit.parameters[name] - value) / fit.stderr[name] for name, value in truth.items()]


def within_two(scores):
    return np.mean(np.abs(scores) < 1.96, axis=0).round(3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.GridaggWarning)
    for family, (_, truth) in MARGINS.items():
        shares = [
            within_two([z_scores(fit_simulated_margin(family, 1000, s, cut), truth) for s in range(200)])
            for cut in (False, True)
        ]
        print(
            f"Within 1.96 standard errors, 200 samples of 1,000, {family}, whole and incomplete:", *shares, flush=True
        )
    for family, (copula, truth) in COPULAS.items():
        methods = ["likelihood"] + ["tau"] * ("+" not in family)
        shares = [
            within_two([z_scores(ga.fit_copula(copula.sample(1000, s), family, m), truth) for s in range(100)])
            for m in methods
        ]
        print(
            f"Within 1.96 standard errors, 100 samples of 1,000, {family}, by likelihood and by tau:",
            *shares,
            flush=True,
        )
    tests = {
        "Kolmogorov-Smirnov and Anderson-Darling, incomplete Weibull": lambda s: (
            fit_simulated_margin("weibull", 100, s, True).goodness_of_fit(19, s + 10**6).values()
        ),
        "Cramér-von Mises, Gumbel with ties": lambda s: (
            ga.fit_copula(ga.Gumbel(2).sample(100, s).round(1), "gumbel").goodness_of_fit(19, s + 10**6).values()
        ),
        "independence, without and with a grid": lambda s: [
            ga.independence_test(np.random.default_rng(s).poisson(3, (300, 2)), n, 19, s + 10**6) for n in (None, 3)
        ],
    }
    for name, test in tests.items():
        print(
            f"Rejections at 5%, 1,500 samples, {name}:",
            np.mean([[r.p_value <= 0.05 for r in test(s)] for s in range(1500)], axis=0),
            flush=True,
        )
