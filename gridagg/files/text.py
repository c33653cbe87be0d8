"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from gridagg.errors import InputError

FilePath = str | os.PathLike[str]
WINDOWS_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk")
_WRITE_BITS = 0o222
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES, _NULS_IN_UTF16 = 200, 1 / 8
"""Text without a mark is UTF-16 if more than this share of its first bytes is NUL. Digits make it a half."""


class Source(NamedTuple):
    """A file that has been read, since a pipe can be only once."""

    path: str
    content: bytes

    @classmethod
    def of(cls, path: FilePath) -> "Source":
        return cls(str(path), read_bytes(path))

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def read_bytes(path: FilePath) -> bytes:
    if isinstance(path, Source):
        return path.content
    try:
        return Path(path).read_bytes()
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its code page was a guess (Western European)."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:_SNIFFED_BYTES]
    if marked is None and head.count(0) > _NULS_IN_UTF16 * len(head):
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8, utf-16 or a code page such as cp1252.") from error
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(f"The file is not valid {encoding or marked} text: {error}. Save it as UTF-8.") from error
        text, guessed = content.decode(WINDOWS_PAGES[0], errors="replace"), True
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} holds a NUL byte, so the file is damaged or is not text. Save it again as CSV.")
    return text, guessed


def descriptor_of(path: FilePath) -> int | None:
    """For a name of a stream that is already open, such as /dev/stdout."""
    name = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}.get(str(path), str(path))
    return int(found[1]) if (found := re.fullmatch(r"(?:/dev|/proc/self)/fd/(\d{1,6})", name)) else None


def check_writable(path: FilePath) -> None:
    """Refuse what cannot be written, or is marked as not to be."""
    try:
        target = Path(path).resolve()
        if descriptor_of(path) is not None or (target.exists() and not target.is_file() and not target.is_dir()):
            return
        if not target.parent.is_dir() or target.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
        for own, what in ((target, "it is read-only"), (target.parent, "its folder is read-only")):
            if own.exists() and not (os.access(own, os.W_OK) and own.stat().st_mode & _WRITE_BITS):
                raise InputError(f"Cannot write {path}: {what}. Choose another name, or change that.")
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or "it is no usable name, or a loop of links"
        raise InputError(f"Cannot write {str(path)[:80]}: {cause}.") from error


@contextmanager
def atomic_write(path: FilePath) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is complete."""
    check_writable(path)
    target, descriptor = Path(path).resolve(), descriptor_of(path)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        if descriptor is not None or (target.exists() and not target.is_file()):
            # A pipe or a device cannot be replaced. An open stream is written where it stands.
            with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
                yield stream
            return
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_text(path: FilePath, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())
