"""Holding one seed's total to its answer."""

import math
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

import gridagg as ga
from tests.aggregation.sweep.case import pick
from tests.aggregation.sweep.kinds import kind_of
from tests.aggregation.sweep.truths import Questions

RTOLS = {"auto": [1e-4, 1e-6, 1e-6, 1e-8], "bracket": [1e-2]}
MISS, TOO_WIDE, WARNED, REFUSED = "miss", "too wide", "warned", "refused"
LONG_ARRAYS_EVERY = 4
"""They cost as much as all the rest. This shares no factor with the length of the rota of kinds."""
FAILURES = MISS, TOO_WIDE, REFUSED


@dataclass
class Report:
    seed: int
    method: str
    rtol: float = math.nan
    figures: int = 0
    seconds: float = 0.0
    findings: list = field(default_factory=list)
    """Pairs of a verdict and what was seen."""

    def __str__(self):
        return f"{self.method} seed {self.seed} {kind_of(self.seed).__name__} rtol={self.rtol:g}"

    def counts(self):
        return Counter(models=1, figures=self.figures) + Counter(verdict for verdict, _ in self.findings)

    def lines(self, verdicts=FAILURES):
        return [f"{self}: {verdict}: {text}" for verdict, text in self.findings if verdict in verdicts]

    def note(self, verdict, text):
        self.findings.append((verdict, text))

    def call(self, label, function, *arguments):
        """The result, or None if there is none, and whether it came with a `GridaggWarning`."""
        result = None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = function(*arguments)
            except ga.GridaggError as error:
                self.note(REFUSED, f"{label}: {error}")
            except Exception as error:
                self.note(MISS, f"{label} raised {error!r}")
        if leaked := {repr(w.message) for w in caught if not issubclass(w.category, ga.GridaggWarning)}:
            self.note(MISS, f"{label} leaked {', '.join(sorted(leaked))}")
        if is_warned := any(issubclass(w.category, ga.GridaggWarning) for w in caught):
            self.note(WARNED, label)
        return result, is_warned


def _label(truth):
    return f"{truth.figure}({', '.join(map(repr, map(float, truth.arguments)))})"


class _Examination:
    def __init__(self, report, case):
        self._report, self._case = report, case
        self._is_bracket = report.method == "bracket"

    def _call(self, label, function, *arguments):
        return self._report.call(label, function, *arguments)

    def _judge_float(self, label, found, truth, is_warned):
        self._report.figures += 1
        if not is_warned and not abs(found - truth.value) <= self._report.rtol * truth.yardstick + truth.slack:
            self._report.note(MISS, f"{label} is {float(found)!r}, not {float(truth.value)!r}")

    def _judge_figure(self, label, found, truth, is_warned):
        self._report.figures += 1
        value, is_estimate = float(found), isinstance(found, ga.Estimate)
        lower, upper = (found.lower, found.upper) if is_estimate else (value, value)
        seen = f"{label} is {value!r} in [{lower!r}, {upper!r}], and the truth {float(truth.value)!r}"
        slack = truth.slack if math.isfinite(truth.value) else 0.0
        if not lower - slack <= truth.value <= upper + slack:
            self._report.note(MISS, seen)
        elif is_estimate and not is_warned:
            is_tiny_about_zero = lower <= 0 <= upper and upper - lower <= self._report.rtol * self._case.answer.scale
            if truth.is_atom and not self._is_bracket and lower != upper:
                self._report.note(TOO_WIDE, f"{seen}, which is an atom")
            elif not (found.error <= self._report.rtol * abs(value) or is_tiny_about_zero):
                self._report.note(TOO_WIDE, seen)

    def _singly(self, law, truths, judge):
        for truth in truths:
            found, is_warned = self._call(_label(truth), getattr(law, truth.figure), *truth.arguments)
            if found is not None:
                judge(_label(truth), found, truth, is_warned)

    def figures(self, law, truths):
        self._singly(law, truths, self._judge_figure)

    def floats(self, law, truths):
        self._singly(law, truths, self._judge_float)

    def long_arrays(self, law, filling, truths):
        for figure in dict.fromkeys(truth.figure for truth in truths):
            asked = [truth for truth in truths if truth.figure == figure]
            array = np.array([truth.arguments[0] for truth in asked] + filling)
            found, is_warned = self._call(f"{figure} of a long array", getattr(law, figure), array)
            for value, truth in zip(() if found is None else found, asked, strict=False):
                self._judge_float(f"{_label(truth)} in a long array", value, truth, is_warned)

    def support(self, law):
        ends, _ = self._call("support()", law.support)
        for side, found, truth in zip((-1, 1), map(float, ends or ()), self._case.answer.support, strict=False):
            self._report.figures += 1
            is_right = math.isclose(found, truth, rel_tol=1e-12, abs_tol=1e-15 * self._case.answer.scale)
            if not is_right and (self._case.has_tight_support or not side * found > side * truth):
                self._report.note(MISS, f"support() ends at {found!r}, not {truth!r}")


def _is_in_the_body(truth, answer):
    """Far tails stay out of long arrays, where a warning about them would excuse every other point."""
    (argument,) = truth.arguments
    return (argument if truth.figure in ("ppf", "isf") else answer.sf(argument)) > 1e-6


def _plan(case, method, rng, has_long_arrays):
    """What to check, as pairs of a method of the examination and its arguments."""
    with np.errstate(all="ignore"):
        questions = Questions(case.answer, rng)
        plan = [(_Examination.figures, questions.one_level() if case.is_slow else questions.risk_figures())]
        if method == "bracket":
            return plan
        plan.append((_Examination.support,))
        if case.is_slow:
            # A density costs as much as all the rest.
            truths = [truth for truth in questions.one_point() if truth.figure != "pdf"]
            return [*plan, (_Examination.floats, truths)]
        plan.append((_Examination.figures, questions.higher_moments()))
        for singles, (filling, more) in (
            (questions.points(), questions.long_points()),
            (questions.quantiles(), questions.long_levels()),
        ):
            in_body = [truth for truth in singles if _is_in_the_body(truth, case.answer)]
            plan.append((_Examination.floats, singles))
            plan += [(_Examination.long_arrays, filling, in_body + more)] * has_long_arrays
        return plan


def check(seed, method="auto"):
    rng, report = np.random.default_rng(seed), Report(seed, method)
    case, _ = report.call("building the model", kind_of(seed), rng)
    if case is None:
        return report
    drawn = pick(rng, *RTOLS[method])
    report.rtol = max(case.rtol, min(RTOLS[method])) if case.rtol else drawn
    plan, start, law = _plan(case, method, rng, seed % LONG_ARRAYS_EVERY == 0), time.perf_counter(), case.model
    if not isinstance(law, ga.Law) or isinstance(law, ga.Compound | ga.Ceded | ga.Net):
        law, _ = report.call("aggregate()", ga.aggregate, case.model, method, report.rtol)
    if law is not None:
        for step, *arguments in plan:
            step(_Examination(report, case), law, *arguments)
    report.seconds = time.perf_counter() - start
    return report
