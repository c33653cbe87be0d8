"""The names that gridagg's signatures use, for your own annotations.

The classes of results, such as `gridagg.Bound` and `gridagg.Allocation`, are at the top level.

Attributes
----------
Number
    An int, float, Fraction or Decimal, text such as "2/9", or a sympy expression. A float means the decimal that was
    typed, and all the others are exact.
Level
    A `Number` strictly between 0 and 1, such as 0.995, "199/200" or "99.5%".
Numbers
    A list, a tuple, an array or a pandas series of numbers.
Array
    The same, nested to any depth.
Data
    An `Array` with a column for each risk, a dict of columns, or a data frame.
Seed
    A whole number, a numpy ``Generator``, or None for fresh entropy.
LawLike
    A `gridagg.Law` or a scipy distribution, frozen or new style.
Model
    A `gridagg.Portfolio`, a `gridagg.StepDensity`, a `gridagg.Copula`, which stands for uniform risks, or a `LawLike`.
Figure
    A sympy number or formula from an exact law, and a `gridagg.Estimate` from any other.

Examples
--------
>>> import gridagg as ga
>>> from gridagg.typing import Figure, Level, Model
>>> def capital(model: Model, level: Level) -> Figure:
...     return ga.aggregate(model).expected_shortfall(level)
>>> capital(ga.example("windstorm"), "99%")
29/15
"""

from gridagg.inputs.aliases import Array, Data, Level, Number, Numbers, Seed
from gridagg.laws.base import LawLike
from gridagg.laws.estimate import Figure
from gridagg.models.portfolio import Model

__all__ = ["Array", "Data", "Figure", "LawLike", "Level", "Model", "Number", "Numbers", "Seed"]
