"""The example models that ship with gridagg. Their figures are those of the papers that they name."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.copulas.archimedean.clayton import Clayton
from gridagg.copulas.archimedean.frank import Frank
from gridagg.copulas.archimedean.gumbel import Gumbel
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.mixture import Mixture
from gridagg.errors import unknown_name
from gridagg.laws.base import LawLike
from gridagg.laws.margins.hazard import Lomax, Pareto
from gridagg.laws.margins.histogram import Uniform
from gridagg.models.portfolio import Portfolio
from gridagg.simulation.cases import Case, validation_cases


class Example(NamedTuple):
    description: str
    build: Callable[[], Portfolio]


def _windstorm(margin: LawLike) -> Portfolio:
    # The paper prints 17 in row 3, column 2; only 7 gives uniform margins.
    grid = GridCopula.from_counts([[13, 8, 8, 5], [12, 15, 7, 0], [8, 7, 7, 12], [1, 4, 12, 17]])
    return Portfolio(grid, {"Windstorm": margin, "Flooding": margin})


def _danish() -> Portfolio:
    other = Portfolio(Gumbel(1.534), {"Contents": Pareto(1.085), "Profits": Pareto(1.038)})
    return Portfolio(Gumbel(1.282), {"Building": Pareto(1.587), "Contents+Profits": other})


def _four_lines(copula: Copula) -> Portfolio:
    line = scipy.stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(0.5))
    return Portfolio(copula, {f"Line {k}": line for k in range(1, 5)})


def _australian(margins: Sequence[LawLike], weights: list[float], copulas: Sequence[Copula]) -> Portfolio:
    house, fire, motor, ctp, liability = margins
    homes = Portfolio(copulas[0], {"House": house, "Fire": fire}, weights[:2])
    long = Portfolio(copulas[1], {"CTP": ctp, "Liability": liability}, weights[3:])
    short = Portfolio(copulas[2], {"Motor": motor, "Property": homes}, [weights[2], 1])
    return Portfolio(copulas[3], {"Short tail": short, "Long tail": long})


def _australian_gross() -> Portfolio:
    def burr(first: float, second: float, rate: float) -> LawLike:
        return scipy.stats.burr12(c=second, d=first, scale=1 / rate)

    def claytons(weights: list[float], lower: float, upper: float) -> Mixture:
        return Mixture([Clayton(lower), Clayton(upper).survival()], weights)

    margins = [
        scipy.stats.fisk(4.76266, scale=0.52243),
        burr(0.19159, 8.11427, 3.04747),
        burr(0.04799, 189.928, 1.55319),
        scipy.stats.weibull_min(3.00527, scale=0.90936),
        burr(7.70166, 5.64960, 0.92955),
    ]
    copulas = [
        claytons([0.4, 0.6], 4.886, 2.148),
        claytons([0.25, 0.75], 1.022, 1.482),
        claytons([0.1, 0.9], 1.160, 1.029),
        Gaussian(0.013036),
    ]
    return _australian(margins, [0.26, 0.12, 0.33, 0.13, 0.16], copulas)


def _australian_net() -> Portfolio:
    margins = [
        scipy.stats.fisk(c, scale=scale) for c, scale in ((6.37499, 0.59180), (4.96750, 0.59840), (27.9840, 0.73616))
    ]
    margins += [scipy.stats.weibull_min(c, scale=scale) for c, scale in ((2.53352, 0.89199), (3.87399, 0.71298))]
    copulas = [
        Mixture([Gumbel(2.126), Gumbel(2.801).survival()], [0.6, 0.4]),
        StudentT(0.7376, df=1.2910),
        Mixture([Gumbel(1.750).survival(), Clayton(1.047).survival()], [0.7, 0.3]),
        Gumbel(1.0865).flip(0),
    ]
    return _australian(margins, [0.24, 0.09, 0.36, 0.13, 0.17], copulas)


def _solvency() -> Portfolio:
    """The CVs and correlations are those of non-life premium risk in the standard formula. The volumes are ours."""
    lines = {
        "Motor liability": (0.10, ""),
        "Other motor": (0.08, "2"),
        "Marine": (0.15, "21"),
        "Fire": (0.08, "111"),
        "General liability": (0.14, "2111"),
        "Credit": (0.19, "11112"),
        "Legal expenses": (0.083, "221122"),
        "Assistance": (0.064, "1222111"),
        "Miscellaneous": (0.13, "22222222"),
        "Casualty reinsurance": (0.17, "111122211"),
        "Marine reinsurance": (0.17, "1122111121"),
        "Property reinsurance": (0.17, "11121112111"),
    }
    matrix, margins = np.eye(len(lines)), {}
    for k, (name, (cv, quarters)) in enumerate(lines.items()):
        matrix[k, :k] = matrix[:k, k] = [int(digit) / 4 for digit in quarters]
        margins[name] = scipy.stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=100 / math.sqrt(1 + cv**2))
    return Portfolio(Gaussian(matrix), margins)


def _models() -> dict[str, Example]:
    paper, wu, dias = (
        "(Strassburger and Pfeifer 2005)",
        "(Wu, Valdez and Sherris 2006)",
        "(Dias, Ismail and Zhang 2024)",
    )
    return {
        "windstorm": Example(f"Windstorm and flooding on a 4x4 grid {paper}", lambda: _windstorm(Uniform())),
        "windstorm-lomax": Example(f"The same grid with heavy-tailed margins {paper}", lambda: _windstorm(Lomax(2))),
        "clayton": Example(f"Two uniform risks under Clayton(2) {paper}", lambda: Portfolio(Clayton(2))),
        "danish": Example("The tree fitted to the Danish fire losses (Shams 2015)", _danish),
        "australian-gross": Example(f"Five lines' loss ratios before reinsurance {dias}", _australian_gross),
        "australian-net": Example(f"The same after reinsurance {dias}", _australian_net),
        "solvency": Example("Twelve lognormal lines under the correlations of Solvency II", _solvency),
        "lognormals-gumbel": Example(f"Four lognormal lines under Gumbel(2) {wu}", lambda: _four_lines(Gumbel(2, 4))),
        "lognormals-frank": Example(f"The same under Frank(5.75) {wu}", lambda: _four_lines(Frank(5.75, 4))),
    }


def _of_case(case: Case) -> Example:
    return Example(f"Catches an engine if {case.fault}", lambda: case.model)


def catalogue() -> dict[str, Example]:
    return _models() | {f"case-{name}": _of_case(case) for name, case in validation_cases().items()}


def example(name: str) -> Portfolio:
    """One of the shipped models.

    Parameters
    ----------
    name : str
        Such as "windstorm", "danish" or "solvency". ``gridagg examples`` lists them all, with their sources.

    Returns
    -------
    Portfolio
        A new one each time.

    Raises
    ------
    InputError
        If there is none of that name. The message lists the names.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.aggregate(ga.example("windstorm")).value_at_risk(0.99)
    19/10
    """
    examples = models if name in (models := _models()) else catalogue()  # The cases are slow to build.
    if name not in examples:
        raise unknown_name("example", name, examples)
    return examples[name].build()
