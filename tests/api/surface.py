"""The public API as it is now. ``python -m tests.api.surface`` pins it in ``released.json``, for a release."""

import inspect
import json
from pathlib import Path

import click
from numpydoc.docscrape import NumpyDocString

import gridagg as ga
from gridagg.cli.main import COMMANDS
from gridagg.cli.running import gridagg

RELEASED = Path(__file__).with_name("released.json")


def sections(thing):
    return NumpyDocString(inspect.getdoc(thing) or "")


def described(thing, *titles):
    entries = [entry for title in titles for entry in sections(thing)[title] if entry.desc]
    return {name.strip() for entry in entries for name in entry.name.split(",")}


def own_classes(kind):
    """It and its bases, but not float or tuple."""
    return [owner for owner in kind.__mro__ if owner.__module__.startswith("gridagg")]


def members(kind):
    declared = {name for owner in own_classes(kind) for name in vars(owner)} | described(kind, "Attributes")
    return sorted(name for name in declared if not name.startswith("_"))


def things():
    """Each public name and member by its path. An attribute that only instances have is None."""
    found = {name: getattr(ga, name) for name in ga.__all__}
    classes = {name: thing for name, thing in found.items() if inspect.isclass(thing)}
    return found | {f"{name}.{own}": getattr(c, own, None) for name, c in classes.items() for own in members(c)}


def is_callable(thing):
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    return not is_error and (inspect.isclass(thing) or inspect.isfunction(thing) or inspect.ismethod(thing))


def parameters(thing):
    return [parameter for name, parameter in inspect.signature(thing).parameters.items() if name != "self"]


def signature(thing):
    """As "first second=1 * third=None": the names, their defaults, and where keywords begin."""
    words = []
    for parameter in parameters(thing):
        words += ["*"] * (parameter.kind == parameter.KEYWORD_ONLY and "*" not in words)
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}".replace(" ", "")
        words.append(parameter.name + default)
    return " ".join(words)


def flags(name):
    command = gridagg.get_command(click.Context(gridagg), name)
    return sorted(flag for option in command.params if isinstance(option, click.Option) for flag in option.opts)


def surface():
    names = {path: signature(thing) if is_callable(thing) else None for path, thing in sorted(things().items())}
    return {"names": names, "commands": {name: " ".join(flags(name)) for name in COMMANDS}}


if __name__ == "__main__":
    RELEASED.write_text(json.dumps(surface(), indent=0) + "\n", encoding="utf-8")
