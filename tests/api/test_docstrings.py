"""Everything that `help` and completion show is described. pytest runs the examples as doctests."""

import inspect
import pydoc
import re
import warnings
from functools import cached_property

import numpy as np
import pytest
import scipy.stats
import sympy

import gridagg as ga
from tests.api.surface import described, is_callable, own_classes, parameters, sections, things
from tests.copulas.test_contract import COPULAS
from tests.laws.specimens import SPECIMENS


def faults(thing):
    """What the docstring of a class, a function or a method lacks."""
    doc, is_class = sections(thing), inspect.isclass(thing)
    found = ["a summary"] * (not doc["Summary"] or not doc["Summary"][0] or (is_class and not vars(thing)["__doc__"]))
    found += ["an example"] * (">>> " not in "\n".join(doc["Examples"]))
    if is_callable(thing):
        names = {parameter.name for parameter in parameters(thing)}
        found += sorted(names - described(thing, "Parameters", "Attributes"))
        found += [f"no {name}" for name in sorted(described(thing, "Parameters") - names)]
    if not is_class and inspect.signature(thing).return_annotation not in (None, "None") and not doc["Returns"]:
        found.append("what it returns")
    return found


def test_a_poor_docstring_is_found_out():
    def poor(level, side) -> float:
        """A figure.

        Parameters
        ----------
        level : float
            Where.
        rtol : float
            It has no such parameter.
        """

    assert faults(poor) == ["an example", "side", "no rtol", "what it returns"]


def test_every_name_and_method_is_described_in_full():
    found = {path: faults(thing) for path, thing in things().items() if is_callable(thing) or "." not in path}
    assert len(found) > 400
    assert not {path: lacks for path, lacks in found.items() if lacks}


def undescribed(thing):
    """The names that completion offers for an object, and that no docstring of its classes explains."""
    owners = own_classes(type(thing))
    known = {name for owner in owners for name in described(owner, "Parameters", "Attributes")}
    known |= {name for owner in type(thing).__mro__ if owner not in owners for name in vars(owner)}
    for name in dir(thing):
        member = getattr(type(thing), name, None)
        has_docstring = (isinstance(member, property | cached_property) or callable(member)) and inspect.getdoc(member)
        if not (name.startswith("_") or name in known or has_docstring):
            yield f"{type(thing).__name__}.{name}"


def results(folder):
    grid, family, data = ga.example("windstorm"), ga.GridFamily(2), ga.Gumbel(2).sample(300, rng=0)
    (path := folder / "losses.csv").write_text("Fire\n1.5\n2.5\n")
    bound, fit = ga.worst_var(family, 0.9), ga.fit_portfolio(-np.log1p(-data), "gamma", "gumbel")
    validation, verdict = ga.validate(ga.Gumbel(2), data), fit.verdict(0.9)
    pooled, run = ga.diversification(grid, 0.9), ga.simulate(grid, 1000, rng=0)
    yield from (grid, family, bound, bound.certificate, ga.worst_var(family, sympy.Symbol("u")), run, run.total)
    yield from (fit, *fit.margins.values(), *fit.copulas.values(), verdict, verdict.comparisons[0])
    yield from (validation, validation.checks[0], pooled, pooled.value_at_risk, ga.allocation(grid, 0.9))
    yield from (ga.explain(grid, 0.9), ga.read_table(path), ga.validation_cases()["hedge"], ga.Lomax(2).mean())
    yield from (ga.rearrangement_bounds([ga.Uniform()] * 2, 0.9), ga.independence_test(data, 2))
    yield from (spliced := ga.fit_margin(1 / data[:, 0], "spliced"), spliced.model, ga.StepDensity([[1]], [0, 1]))
    yield from (ga.Uniform(0, sympy.Symbol("b")), *ga.Portfolio(grid.copula, [scipy.stats.poisson(1)] * 2).margins)


def test_completion_offers_what_is_described_and_no_internal_hook(tmp_path):
    with warnings.catch_warnings(action="ignore", category=ga.GridaggWarning):
        objects = [*results(tmp_path), *COPULAS, *(specimen.build() for specimen in SPECIMENS.values())]
    classes = {thing for thing in things().values() if inspect.isclass(thing) and not issubclass(thing, Exception)}
    assert not {kind for kind in classes if not any(isinstance(thing, kind) for thing in objects)}
    assert not sorted({name for thing in objects for name in undescribed(thing)})
    for kind, thing in ((kind, thing) for kind in classes for thing in objects if isinstance(thing, kind)):
        assert described(kind, "Attributes") - {"family"} <= set(dir(thing)), kind


@pytest.mark.parametrize(("kind", "hook"), [(ga.Gumbel, "log_phi"), (ga.Lomax, "partial_moment")])
def test_help_shows_no_internal_hook(kind, hook):
    shown = re.findall(r"^ \|  (\w+)\(", pydoc.plain(pydoc.render_doc(kind)), re.MULTILINE)
    assert hasattr(kind, f"_{hook}") and "cdf" in shown
    assert not [name for name in shown if hook in name]
