"""Pictures as files."""

from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridagg.errors import InputError
from gridagg.files.text import FilePath, atomic_write
from gridagg.present.plots import SIZE, plot

FORMATS = ("png", "svg", "pdf")


def picture(thing: Any, file_format: str, **options: Any) -> bytes:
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


def save_picture(thing: Any, path: FilePath, **options: Any) -> None:
    content = picture(thing, picture_format(path), **options)
    with atomic_write(path) as stream:
        stream.write(content)
