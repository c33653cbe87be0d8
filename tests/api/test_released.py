"""A program that was written against a release keeps working."""

import json

import pytest

from tests.api.surface import RELEASED, surface

PINNED = json.loads(RELEASED.read_text(encoding="utf-8"))


def accepts_every_call(new, old):
    """Of two signatures: the old parameters keep their places and defaults, and the new ones are optional."""
    (new_first, _, new_rest), (old_first, _, old_rest) = new.partition("*"), old.partition("*")
    placed = [[word.partition("=")[0] for word in first.split()] for first in (new_first, old_first)]
    now, then = (
        dict(word.partition("=")[::2] for word in words.split())
        for words in (new_first + new_rest, old_first + old_rest)
    )
    return (
        placed[0][: len(placed[1])] == placed[1]
        and all(name in now and default in ("", now[name]) for name, default in then.items())
        and all(default for name, default in now.items() if name not in then)
    )


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 c=2 * d=3", True),
        ("b=1 a * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b * c=2", False),
        ("a b=2 * c=2", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_what_counts_as_a_break(new, is_kept):
    assert accepts_every_call(new, "a b=1 * c=2") == is_kept


def test_released_names_and_parameters_remain():
    now = surface()["names"]
    broken = {
        path: old
        for path, old in PINNED["names"].items()
        if path not in now or not (old is None or accepts_every_call(now[path], old))
    }
    assert not broken


def test_released_flags_remain():
    now = surface()["commands"]
    assert not {(name, flag) for name, old in PINNED["commands"].items() for flag in old.split()} - {
        (name, flag) for name, flags in now.items() for flag in flags.split()
    }


def test_nothing_is_exported_by_accident():
    assert surface() == PINNED, "If this is meant to be kept for ever, run: python -m tests.api.surface"
