"""A model from the tables of a model file. Each error says where in the file it is."""

import inspect
import math
import pkgutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import scipy
import sympy

from gridagg import copulas, laws
from gridagg.aggregation.lines import compound, reinsured
from gridagg.algebra.rationals import parse_rational, shorten, to_fraction
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.correlation import repaired
from gridagg.copulas.monotone import Alone
from gridagg.errors import InputError, unknown_name
from gridagg.files.correlation_table import ENDINGS, beside, read_correlations
from gridagg.files.encoding import FORMAT, SINGLE_RISK
from gridagg.files.expressions import parse_expression
from gridagg.files.sheets.request import Dialect
from gridagg.files.toml_text import TomlTable
from gridagg.inputs.parameters import is_matrix
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.base import Law
from gridagg.laws.margins.scipy.base import LISTED
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import MAX_DEPTH, JointModel, Portfolio
from gridagg.models.step_density import StepDensity
from gridagg.numerics.arrays import FloatArray

_Built = TypeVar("_Built")
_PLACES_IN_A_LEAF = 20
"""Levels of keys that one margin or copula may have inside it, beyond the depth of the tree."""
_ASSUMPTIONS = (
    "real",
    "positive",
    "negative",
    "nonnegative",
    "nonpositive",
    "nonzero",
    "integer",
    "rational",
    "finite",
    "complex",
    "even",
    "odd",
)
_PAIR_LISTS = ("cells", "shocks", "pairs")


@cache
def families(base: type) -> dict[str, type[Parametrised]]:
    """The subclasses of `base` that name a family, from every module of the copulas and the laws."""
    package = copulas if base is Copula else laws
    modules = [import_module(found.name) for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
    modules += [compound, reinsured]
    members = [member for module in modules for member in vars(module).values()]
    classes = [kind for kind in members if isinstance(kind, type) and issubclass(kind, Parametrised)]
    return {
        kind.family: kind for kind in classes if issubclass(kind, base) and isinstance(vars(kind).get("family"), str)
    }


class Decoder:
    """Reads one document, whose format and symbols are checked at once."""

    def __init__(self, document: TomlTable, folder: Path) -> None:
        self.document, self._folder, self._place = document, folder, list[str]()
        self._names: list[str] | None = None
        version = document.get("format")
        if type(version) is not int or version < 1:
            raise InputError(f"A model file must start with the line: format = {FORMAT}")
        if version > FORMAT:
            raise InputError(f"This file has format {version}, and this gridagg reads up to {FORMAT}. Upgrade gridagg.")
        check_keys(document, ["format", "symbols", "copula", "margins", "exposures", "step_density", "family"])
        with self.inside("symbols"):
            self._symbols = {key: _symbol(key, facts) for key, facts in as_table(document.get("symbols", {})).items()}

    @contextmanager
    def inside(self, place: str) -> Iterator[None]:
        self._place.append(place)
        try:
            if len(self._place) > MAX_DEPTH + _PLACES_IN_A_LEAF:
                raise InputError(f"A model may be nested at most {MAX_DEPTH} deep.")
            yield
        except _Located:
            raise
        except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
            # A constructor may meet a value of a kind that no Python caller would give it.
            cause = str(error) if isinstance(error, InputError) else f"a value has the wrong form ({error})."
            raise _Located(f"In {shorten('.'.join(self._place))}: {cause}") from error
        finally:
            self._place.pop()

    def model(self) -> JointModel | Law:
        document = self.document
        if "step_density" in document:
            check_keys(document, ["format", "symbols", "step_density"])
            with self.inside("step_density"):
                return self.call(StepDensity, as_table(document["step_density"]))
        if "margins" in document or "exposures" in document:
            found = self._portfolio(document)
            return found.margins[0] if found.exposures == (1,) and not found._is_named else found
        return self._copula(document)

    def _copula(self, table: TomlTable) -> Copula:
        if "copula" not in table:
            raise InputError('The model needs a [copula] table, with a line such as: family = "gumbel"')
        with self.inside("copula"):
            return self._member(table["copula"], Copula)

    def _portfolio(self, table: TomlTable) -> Portfolio:
        margins, exposures = self.margins(table)
        self._names = list(margins) if isinstance(margins, dict) else None
        copula = Alone() if "copula" not in table and len(margins or ()) == 1 else self._copula(table)
        with self.inside("margins"):
            return Portfolio(copula, margins, exposures)

    def margins(self, table: TomlTable) -> tuple[Any, Any]:
        """The margins and the exposures, as `Portfolio` takes them."""
        with self.inside("exposures"):
            listed = self.value(table.get("exposures"))
        if "margins" not in table:
            return None, listed
        entries, margins, exposures = table["margins"], [], []
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError("Write each margin as a table of its own, headed [[margins]].")
        for k, entry in enumerate(entries, 1):
            with self.inside(f"margins[{k}]"):
                rest = {key: value for key, value in entry.items() if key not in ("name", "exposure")}
                if is_branch := "copula" in rest or "margins" in rest:
                    check_keys(rest, ["name", "exposure", "copula", "margins", "exposures"])
                if listed is not None and "exposure" in entry:
                    raise InputError("Give either a list of exposures or one for each margin, not both.")
                margins.append(self._portfolio(rest) if is_branch else self._member(rest, Law))
                exposures.append(self.value(entry.get("exposure", 1)))
        names = [str(entry.get("name", f"X{k}")) for k, entry in enumerate(entries, 1)]
        if len(set(names)) < len(names):
            raise InputError(f"Two margins have the name {max(names, key=names.count)!r}; rename one.")
        named = any("name" in entry for entry in entries)
        return dict(zip(names, margins, strict=True)) if named else margins, exposures if listed is None else listed

    def _member(self, table: object, base: type) -> Any:
        arguments = dict(as_table(table))
        if not isinstance(name := arguments.pop("family", None), str):
            check_keys({key: None for key in arguments if key.lower().startswith("f")}, ["family"])
            raise InputError(f"The family is missing; the choices are: {', '.join(sorted(families(base)))}.")
        name = name.strip().lower().replace("-", "_")
        if base is Law and name.startswith("scipy."):
            law = self._scipy_law(name.removeprefix("scipy."), arguments)
            return law if self._place[-1] == "frequency" else as_law(law)
        if isinstance(repair := arguments.get("repair"), bool) and name in ("gaussian", "student_t"):
            del arguments["repair"]
            if repair and "corr" in arguments and is_matrix(corr := self.argument("corr", arguments["corr"], base)):
                arguments["corr"] = repaired(corr)
        if name not in families(base):
            extra = (
                ["scipy.lognorm", "scipy.gamma", "scipy.norm", "scipy.weibull_min", "scipy.NAME"] if base is Law else []
            )
            raise unknown_name("family", name, [*sorted(families(base)), *extra])
        return self.call(families(base)[name]._constructor(arguments), arguments, base)

    def _scipy_law(self, name: str, arguments: TomlTable) -> object:
        if name in LISTED:
            return self.call(LISTED[name], arguments)
        kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
        known = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
        if name not in known:
            raise InputError(str(unknown_name("scipy distribution", name, known)).split(" The choices")[0])
        shapes = (known[name].shapes or "").replace(",", " ").split()
        check_keys(arguments, [*shapes, "loc", *["scale"] * isinstance(known[name], scipy.stats.rv_continuous)], shapes)
        values = {key: self.value(value) for key, value in arguments.items()}
        return known[name](**{key: v if isinstance(v, int | list) else float(v) for key, v in values.items()})

    def call(self, function: Callable[..., _Built], arguments: TomlTable, base: type = Copula) -> _Built:
        accepted = inspect.signature(function).parameters
        check_keys(arguments, accepted, [key for key, p in accepted.items() if p.default is p.empty])
        return function(**{key: self.argument(key, value, base) for key, value in arguments.items()})

    def argument(self, key: str, value: object, base: type) -> object:
        with self.inside(key):
            if key == "generator" and isinstance(value, str):
                return parse_expression(value, self._symbols or None)
            if key == "corr" and (
                isinstance(value, dict) or (isinstance(value, str) and value.lower().endswith(ENDINGS))
            ):
                return self._correlations(value if isinstance(value, dict) else {"file": value})
            if key in ("risk", "severity") and isinstance(value, dict) and {"copula", "margins"} & set(value):
                check_keys(value, ["copula", "margins", "exposures"])
                return self._portfolio(value)
            if key == "limit" and value == "inf":
                return math.inf
            if key not in _PAIR_LISTS:
                return self.value(value, base)
            if not isinstance(value, list) or not all(
                isinstance(p, list) and len(p) == 2 and isinstance(p[0], list) for p in value
            ):
                raise InputError(
                    'Give a list of pairs of indices and a value, such as [[[0, 1], "1/2"], [[1, 0], "1/2"]].'
                )
            pairs = {tuple(indices): self.value(item) for indices, item in value}
            if len(pairs) < len(value):
                raise InputError("The same indices are listed twice.")
            return pairs

    def _correlations(self, table: TomlTable) -> FloatArray:
        check_keys(table, ["file", "sheet", "delimiter", "encoding"], ["file"])
        dialect = Dialect(table.get("sheet"), table.get("delimiter"), None, table.get("encoding"))
        return read_correlations(beside(self._folder, table["file"]), self._names, dialect)

    def value(self, value: object, base: type = Copula) -> Any:
        if isinstance(value, dict):
            return self._member(value, base)
        if isinstance(value, list):
            return [self.value(item, base) for item in value]
        if not isinstance(value, str):
            return value
        if value in (SINGLE_RISK, "unknown") and value not in self._symbols:
            return None
        number = parse_rational(value)
        return parse_expression(value, self._symbols) if number is None else to_fraction(number)


class _Located(InputError):
    """An error that already says where it is."""


def check_keys(table: Collection[str], allowed: Collection[str], required: Collection[str] = ()) -> None:
    for key in table:
        if key not in allowed:
            raise unknown_name("key", key, allowed)
    for key in required:
        if key not in table:
            raise InputError(f"The key {key!r} is missing.")


def as_table(value: object) -> TomlTable:
    if not isinstance(value, dict):
        raise InputError(f"Expected a table of keys and values, not {shorten(repr(value))}.")
    return value


def _symbol(key: str, facts: object) -> sympy.Symbol:
    check_keys(facts := as_table(facts), ["name", *_ASSUMPTIONS])
    return sympy.Symbol(str(facts.get("name", key)), **{fact: bool(v) for fact, v in facts.items() if fact != "name"})
