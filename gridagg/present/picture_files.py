"""Pictures as files."""

from io import BytesIO
from pathlib import Path
from typing import TypedDict, Unpack

from matplotlib.figure import Figure

from gridagg.errors import InputError
from gridagg.files.text import FilePath, atomic_write
from gridagg.inputs.aliases import Level, Numbers
from gridagg.present.plots import SIZE, Drawable, PictureKind, plot

FORMATS = ("png", "svg", "pdf")


class PlotOptions(TypedDict, total=False):
    """Those arguments of `plot` that the report and the commands set."""

    kind: PictureKind
    level: Level
    levels: Numbers


def picture(thing: Drawable, file_format: str, **options: Unpack[PlotOptions]) -> bytes:
    """`plot` as the content of a file."""
    figure, content = Figure(figsize=SIZE, layout="constrained"), BytesIO()
    plot(thing, figure.subplots(), **options)
    figure.savefig(content, format=file_format, dpi=150)
    return content.getvalue()


def picture_format(path: FilePath) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"The picture {path} must end in {', '.join(f'.{name}' for name in FORMATS)}.")
    return ending


def save_picture(thing: Drawable, path: FilePath, **options: Unpack[PlotOptions]) -> None:
    content = picture(thing, picture_format(path), **options)
    with atomic_write(path) as stream:
        stream.write(content)
