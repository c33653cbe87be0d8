"""A simulation, in independent replicates whose seeds fix the result wherever they run."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple, TypeVar

import numpy as np

from gridagg.algebra.rationals import whole_number
from gridagg.caching import cached_property
from gridagg.display import Result
from gridagg.errors import InputError
from gridagg.inputs.aliases import ByRisk, Level, Number, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.levels import exact_level
from gridagg.laws.estimate import Estimate, as_estimate
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Model, Portfolio, as_portfolio, read_cover
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.progress import progress
from gridagg.simulation.allocation import SimulatedTail, opened_where_infinite
from gridagg.simulation.claims import MAX_CLAIMS, claims_per_draw
from gridagg.simulation.reordering import draw
from gridagg.simulation.sample_law import SampleLaw, Section
from gridagg.simulation.spread import half_width

MAX_SIZE = 10**9
MAX_SCENARIO_VALUES = 250_000_000
_VALUES_PER_REPLICATE = 4_000_000
_LARGEST_REPLICATE = 1_000_000
_SECTIONS = 32
_LEAST_SECTION = 5000
_ENOUGH_REPLICATES = 16
_IN_FLIGHT = 16
_Result = TypeVar("_Result")


class Job(NamedTuple):
    portfolio: Portfolio
    size: int
    seed: np.random.SeedSequence

    @quietly
    def draw(self, with_leaves: bool) -> tuple[FloatArray, list[FloatArray]]:
        return draw(self.portfolio, self.size, np.random.default_rng(self.seed), with_leaves)

    def scenarios(self) -> FloatArray:
        return np.column_stack(self.draw(with_leaves=True)[1])


def _sorted_totals(job: Job) -> tuple[FloatArray, Section]:
    totals = np.sort(job.draw(with_leaves=False)[0])
    if not np.isfinite(totals[[0, -1]]).all():
        raise InputError("A simulated loss is too large for a float. Cap or rescale the heaviest margin.")
    return totals, Section(totals)


def simulate(model: Model, size: int, rng: Seed = None, executor: Executor | None = None) -> Simulation:
    """Simulate a model by sample reordering, from the leaves up.

    It shares the margins and copulas with `aggregate`, but not its way of adding them, so each checks the other.

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        It holds no symbols.
    size : int
        The number of totals to draw, at most a billion.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. Without it, each call draws differently.
    executor : concurrent.futures.Executor, optional
        Shares out the work; Dask's ``client.get_executor()`` is one. The result does not depend on it.

    Returns
    -------
    Simulation
        Its figures have 95% intervals.

    Raises
    ------
    InputError
        If the size is out of range, or the model holds a symbol.

    References
    ----------
    Shams (2015), *Analysis of New Techniques for Risk Aggregation and Dependence Modelling*, section 4.2.

    Examples
    --------
    >>> import gridagg as ga
    >>> var = ga.simulate(ga.example("windstorm"), 100_000, rng=1).total.value_at_risk(0.99)
    >>> var.lower < 1.9 < var.upper, var.kind
    (True, 'confidence')
    """
    portfolio, count = as_portfolio(model), whole_number(size, "The size")
    if count > MAX_SIZE:
        raise InputError(f"The size is {count:,}; the limit is {MAX_SIZE:,}, at 8 bytes for each total.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"The executor is {executor!r}; give one from concurrent.futures, or None.")
    portfolio._require_numbers()
    if count > (most := most_draws(portfolio)):
        raise InputError(
            f"{count:,} draws of this model have {count * claims_per_draw(portfolio):.2g} claims, and each is drawn. "
            f"The limit is {MAX_CLAIMS:,} claims, so draw at most {most:,}."
        )
    risks = [scaled(law, exposure) for law, exposure in portfolio.leaves().values()]
    replicates = -(-count // min(max(_VALUES_PER_REPLICATE // len(risks), 20_000), _LARGEST_REPLICATE))
    sizes = [count // replicates + (k < count % replicates) for k in range(replicates)]
    # Short replicates would dilute the dependence in the tail. So with too few long ones, the spread
    # is measured on further short runs, which do not enter the figures.
    sizes += (
        [max(count // _SECTIONS, min(count, _LEAST_SECTION, most // _SECTIONS // 20 + 10))]
        * _SECTIONS
        * (replicates < _ENOUGH_REPLICATES)
    )
    seeds = np.random.SeedSequence(generator(rng).integers(2**63, size=2).tolist()).spawn(len(sizes))
    jobs = [Job(portfolio, *pair) for pair in zip(sizes, seeds, strict=True)]
    values, sections, filled = np.empty(count), [], 0
    for totals, section in _in_order(_sorted_totals, jobs, executor):
        if filled < count:
            values[filled : filled + len(totals)] = totals
            filled += len(totals)
        sections.append(section)
    values.sort()
    return Simulation(jobs, replicates, SampleLaw(values, sections[replicates:] or sections, risks))


def most_draws(portfolio: Portfolio) -> int:
    return int(MAX_CLAIMS / max(claims_per_draw(portfolio), 1))


def _in_order(function: Callable[[Job], _Result], jobs: Sequence[Job], executor: Executor | None) -> Iterator[_Result]:
    """Results in the order of the jobs, with only a few held at once."""
    pending: deque[Future[_Result]] = deque()
    with progress("Simulating", sum(job.size for job in jobs), "draw") as advance:
        try:
            for k, job in enumerate(jobs):
                if executor is not None:
                    pending.extend(
                        executor.submit(function, later) for later in jobs[k + len(pending) : k + _IN_FLIGHT]
                    )
                yield pending.popleft().result() if pending else function(job)
                advance(job.size)
        finally:
            for future in pending:
                future.cancel()


class Simulation(Result):
    """The draws of a model, from `simulate`. Scenarios are drawn again from their seeds when they are asked for.

    Attributes
    ----------
    total : Law
        That of the simulated totals. Its figures have 95% intervals, and its `values` are the totals in rising order.
    names : tuple of str
        The model's leaves.
    size : int
        The number of draws.

    Examples
    --------
    >>> import gridagg as ga
    >>> run = ga.simulate(ga.Independence(), 100_000, rng=1)
    >>> run.names, run.scenarios.shape
    (('X1', 'X2'), (100000, 2))
    """

    def __init__(self, jobs: list[Job], replicates: int, total: SampleLaw) -> None:
        self._jobs, self._sections, self.total = jobs[:replicates], jobs[replicates:] or jobs, total
        self.names, self.size = tuple(jobs[0].portfolio.leaves()), len(total.values)

    def __repr__(self) -> str:
        return f"<simulation of {len(self.names)} risks, {self.size:,} draws>"

    @cached_property
    def scenarios(self) -> FloatArray:
        """One row per draw and one column for each of `names`. Exposures are applied, so rows sum to totals."""
        if self.size * len(self.names) > MAX_SCENARIO_VALUES:
            raise InputError(
                f"The scenarios would be over {MAX_SCENARIO_VALUES:,} numbers. Loop over scenario_blocks()."
            )
        return np.vstack(list(self.scenario_blocks()))

    def scenario_blocks(self) -> Iterator[FloatArray]:
        """The rows of `scenarios` a block at a time, for when they are too many to hold.

        Returns
        -------
        iterator of ndarray
            Each has a column for each of `names`.

        Examples
        --------
        >>> import gridagg as ga
        >>> run = ga.simulate(ga.Independence(), 100_000, rng=1)
        >>> sum(len(block) for block in run.scenario_blocks())
        100000
        """
        return _in_order(Job.scenarios, self._jobs, None)

    def allocation(self, level: Level) -> dict[str, Estimate]:
        """Each risk's mean loss over the scenarios that make up ES (Euler's rule).

        Parameters
        ----------
        level : float, Fraction or str
            Strictly between 0 and 1.

        Returns
        -------
        dict of str to Estimate
            The shares by name, with 95% intervals. They sum to the simulated ES.

        Raises
        ------
        InputError
            If the level is not in (0, 1).

        Warns
        -----
        GridaggWarning
            If the tail is too heavy or too thinly sampled for the intervals.

        Examples
        --------
        >>> import gridagg as ga
        >>> run = ga.simulate(ga.Independence(), 100_000, rng=1)
        >>> round(run.allocation(0.5)["X1"], 2)
        0.67
        """
        shortfall = as_estimate(self.total.expected_shortfall(level))
        tail = SimulatedTail(self.total.values, exact_level(level))
        replicates, sections = self._measured(lambda job: tail.sums(*job.draw(with_leaves=True)))
        shares = tail.shares(replicates, sections)
        if math.isinf(shortfall.upper):
            risks = (scaled(law, exposure) for law, exposure in self._jobs[0].portfolio.leaves().values())
            shares = list(map(opened_where_infinite, shares, risks))
        return dict(zip(self.names, shares, strict=True))

    def cover_loss(self, retentions: Number | ByRisk, at_least: int | None = None) -> Estimate:
        """The simulated mean payment of the cover in `gridagg.cover_loss`. Here each leaf is a risk.

        Parameters
        ----------
        retentions : number, list, or dict by name
            One for all risks, or one for each.
        at_least : int, optional
            How many risks must pass their retentions. By default, all.

        Returns
        -------
        Estimate
            With a 95% interval.

        Raises
        ------
        InputError
            If the retentions or `at_least` do not fit the risks.

        Examples
        --------
        >>> import gridagg as ga
        >>> run = ga.simulate(ga.Independence(), 100_000, rng=1)
        >>> paid = run.cover_loss(0.5)
        >>> paid.lower < 0.375 < paid.upper
        True
        """
        limits, count = read_cover(self.names, retentions, at_least)

        def paid(job: Job) -> float:
            losses = job.scenarios()
            passed = losses > limits
            return float((losses * passed)[passed.sum(axis=1) >= count].sum())

        amounts, by_section = self._measured(paid)
        sizes = np.array([job.size for job in self._sections])
        error = half_width(np.array(by_section) / sizes, sizes, self.size)
        return Estimate._around(sum(amounts) / self.size, float(error), "confidence")

    def _measured(self, statistic: Callable[[Job], _Result]) -> tuple[list[_Result], list[_Result]]:
        """`statistic` of each replicate, for the figure, and of each section, for its spread."""
        found = list(_in_order(statistic, self._jobs, None))
        return found, found if self._sections == self._jobs else list(_in_order(statistic, self._sections, None))
