"""One model of each kind. Their files in ``format_1`` were saved once, and must load unchanged in every release."""

from fractions import Fraction

import numpy as np
import scipy.stats as st
import sympy

import gridagg as ga
from tests.cases import WINDSTORM, uncorrelated

t, theta = sympy.Symbol("t"), sympy.Symbol(r"\theta", positive=True)
MODELS = {
    "exact-grid": ga.GridCopula.from_counts(WINDSTORM),
    "float-grid": ga.GridCopula([[0.85, 0.05], [0.05, 0.05]], edges=[0, 0.9, 1]),
    "sparse-grid": ga.GridCopula.from_cells({(0, 1, 1): "1/2", (1, 0, 0): "1/2"}, n=2),
    "exchangeable-grid": ga.GridCopula.from_cells({(0, 0, 1): "1/2", (0, 1, 1): "1/2"}, n=2, exchangeable=True),
    "symbolic-grid": uncorrelated(*sympy.symbols("a b c")),
    "conditional-grid": ga.Gumbel(theta).to_grid(2, exact=True),
    "discretised-grid": ga.Clayton(2, dim=5).to_grid(20),
    "step-density": ga.StepDensity([["1/2", 0], [0, "1/2"]], [[0, 0, 4], [0, 0, 2.5]]),
    "mixture": ga.Mixture(
        [
            ga.Independence(),
            ga.Comonotone(),
            ga.Countermonotone(),
            ga.Clayton(Fraction(1, 3)).survival(),
            ga.Frank(-4.5),
            ga.Joe(theta + 1),
            ga.Archimedean(sympy.log(2 / t - 1)),
            ga.MarshallOlkin(0.2, "1/3"),
        ],
        ["1/8"] * 8,
    ),
    "three-risks": ga.Mixture(
        [
            ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(3), None], order=[2, 0, 1]),
            ga.MarshallOlkin.from_shocks({(0,): 1, (0, 1, 2): 0.5}),
            ga.Gaussian(np.array([[1, 0.6, -0.3], [0.6, 1, 0.4], [-0.3, 0.4, 1]])),
            ga.StudentT(0.5, 4, dim=3),
        ],
        [0.25] * 4,
    ),
    "tree": ga.Portfolio(
        ga.Gumbel(1.5, dim=4),
        {
            '<b>R&D $x_1$ 50% "ø"\n': ga.Portfolio(
                ga.Independence(3), [ga.Lomax("5/2", 3), ga.Pareto(1.038), ga.Exponential(2)], [1, -0.5, "1/3"]
            ),
            "2024": ga.Portfolio(
                ga.Independence(4),
                [
                    ga.Uniform(),
                    ga.Histogram([0, 0, 1.5], ["1/3", "2/3"]),
                    ga.Discrete([1, 2], [0.5, 0.5]),
                    ga.Empirical([0.1, 3]),
                ],
            ),
            "zeros": ga.ZeroInflated(ga.Truncated(st.lognorm(0.5, scale=2), 1), 0.25),
            "count": st.poisson(3),
        },
    ),
}
