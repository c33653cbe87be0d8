"""The steps that say what a layer or a compound law is."""

from itertools import pairwise

import sympy

from gridagg.algebra.layers import Layer
from gridagg.algebra.rationals import shorten, to_sympy
from gridagg.models.lines import RandomSum, Reinsured, parts_of
from gridagg.models.portfolio import Portfolio
from gridagg.present.steps import Block, Equation, F, Step, equation, say, x

_MOST_LAYERS = 6


def layer_equations(layer: Layer) -> list[Equation]:
    ends = pairwise([-sympy.oo, *map(to_sympy, layer.knots), sympy.oo])
    return [
        equation(sympy.Function("g")(x), to_sympy(slope) * x + to_sympy(intercept), interval=interval)
        for slope, intercept, interval in zip(layer.slopes, layer.intercepts, ends, strict=True)
    ]


def line_steps(portfolio: Portfolio) -> list[Step]:
    parts, steps = list(parts_of(portfolio)), []
    inner = [part._inner for part in parts if isinstance(part, Reinsured)]
    layered = [part for part in parts if isinstance(part, Reinsured) and not any(part is other for other in inner)]
    if layered := list(dict.fromkeys(layered)):
        text: list[Block] = [
            "A layer turns a loss x into g(x). Since g never falls, it takes each quantile to the same quantile and "
            "leaves the copula as it is. The losses on a flat stretch of g make one atom."
        ]
        for line in layered[:_MOST_LAYERS]:
            text += [f"For {shorten(repr(line), 160)}:", *layer_equations(line._folded()[1])]
        steps.append(Step("The reinsurance", text + ["The others go the same way."] * (len(layered) > _MOST_LAYERS)))
    if any(isinstance(part, RandomSum) for part in parts):
        chance, power = sympy.Function("p")(n := sympy.Symbol("n")), sympy.Function("C_n")(x)
        sentence = "A compound line has n claims with the chance {}. With {} the cdf of n claims together, its cdf is:"
        rule = equation(sympy.Function("L")(x), sympy.Sum(chance * power, (n, 0, sympy.oo)))
        steps.append(Step("The compound lines", [say(sentence, chance, power), rule]))
    return steps


def after_layer_step(layer: Layer) -> Step:
    text = (
        "So far {} was the cdf before the layer. From now on, at {}, it is that cdf at the greatest "
        "loss that g takes there. So each piece is moved and stretched, and a flat stretch of g becomes a jump."
    )
    return Step(
        "The layer",
        ["The layer turns the total x into:", *layer_equations(layer), say(text, sympy.Symbol(F.__name__), x)],
    )
