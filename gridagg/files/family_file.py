"""A family of grids from a model file."""

import inspect
from pathlib import Path
from typing import Any

from gridagg.bounds.family import GridFamily
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import InputError
from gridagg.files.decoding import Decoder, as_table, check_keys
from gridagg.files.model_file import read_document
from gridagg.files.text import FilePath
from gridagg.models.portfolio import as_portfolio


def load_family(path: FilePath, **overrides: Any) -> GridFamily:
    """`overrides` are arguments of `GridFamily` that take the place of the file's."""
    return read_document(path, lambda document: _family(Decoder(document, Path(path).parent), overrides))


def _family(decoder: Decoder, overrides: dict[str, Any]) -> GridFamily:
    """The grids under the file's margins that meet its [family] table. The copula, if any, gives the size."""
    document, defaults = decoder.document, dict[str, Any]()
    if "copula" in document or "step_density" in document:
        model = as_portfolio(decoder.model())
        defaults = {"dim": model.dim, "margins": model.parameters["margins"], "exposures": model.exposures}
        if isinstance(model.copula, GridCopula) and not {"n", "edges"} & {*overrides, *document.get("family", {})}:
            is_graded = "level" in overrides or "level" in document.get("family", {})
            defaults |= {"n": model.copula.n} if is_graded else {"edges": model.copula.edges}
    else:
        margins, exposures = decoder.margins(document)
        defaults = {"margins": margins, "exposures": exposures} | ({"dim": len(margins)} if margins else {})
    if defaults.get("dim") == 1:
        raise InputError("This file holds a single risk. Bounds are over the ways in which two or more may depend.")
    with decoder.inside("family"):
        table = as_table(document.get("family", {}))
        check_keys(
            table, [key for key in inspect.signature(GridFamily).parameters if key not in ("margins", "exposures")]
        )
        stated: dict[str, Any] = {key: decoder.argument(key, value, Copula) for key, value in table.items()}
        arguments = defaults | stated | overrides
        if not {"n", "edges"} & set(arguments):
            raise InputError("The size of the grid is missing. Give --grid N, or n under [family].")
    return GridFamily(**arguments)
