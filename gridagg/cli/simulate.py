"""``gridagg simulate``."""

import secrets
from typing import Any

import click
from flint import fmpq

from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.cli.printing import print_json
from gridagg.display import text_table
from gridagg.files.model_file import load
from gridagg.files.samples import write_scenarios
from gridagg.inputs.levels import Side
from gridagg.present.comparison import computed_law, cross_check
from gridagg.present.figures import json_results
from gridagg.simulation.run import simulate


@click.command("simulate")
@click.argument("path", metavar="MODEL")
@click.option("--size", type=float, default=1e6, metavar="N", help="The number of draws.  [default: 1000000]")
@click.option("--seed", type=click.IntRange(min=0), help="The seed.  [default: a new one, which is printed]")
@options.levels
@options.side
@click.option("-o", "--output", metavar="FILE", help="Write the scenarios, one column per risk, as CSV or .npy.")
@options.plot("the simulated cdf, beside the computed one")
@options.as_json
@options.dialect
def command(
    path: str,
    size: Any,
    seed: int | None,
    levels: list[fmpq],
    side: Side,
    output: str | None,
    plot: options.Plot,
    as_json: bool,
    dialect: options.DialectOptions,
) -> None:
    """Simulate the total by sample reordering, beside the computed figures where there are any."""
    check_output(output, path, is_table=True)
    model, seed = load(path, **dialect), secrets.randbelow(10**9) if seed is None else seed
    run = simulate(model, size, seed)
    if output:
        write_scenarios(output, run.names, run.size, run.scenario_blocks())
    computed = computed_law(model)
    plot({"Simulated": run.total, "Computed": computed})
    if as_json:
        beside = {"computed": json_results(computed, levels, side)}
        print_json({"size": run.size, "seed": seed} | json_results(run.total, levels, side) | beside)
        return
    table = text_table(*cross_check(run.total, computed, levels, side=side))
    click.echo(f"Sample reordering: {run.size:,} draws, seed {seed}\n\n{table}")
    if output:
        click.echo(f"\nWrote the scenarios to {output}.")
