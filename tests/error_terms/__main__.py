"""Set each error term to zero in turn, and see that a test fails: ``python -m tests.error_terms [part of a path]``.

The source on disk is not touched. Each change is made as the module is imported, in a process of its own.
"""

import contextlib
import io
import multiprocessing
import os
import sys
from importlib.machinery import SourceFileLoader

import pytest

from tests.error_terms.terms import TERMS


class Witness:
    """A crash would show only that the change broke the code, so it does not count."""

    saw_wrong_figure = False

    def pytest_exception_interact(self, call):
        self.saw_wrong_figure |= call.excinfo.errisinstance((AssertionError, pytest.fail.Exception, UserWarning))


def fails_without(term):
    read = SourceFileLoader.get_data

    def code_of(loader, _):
        source = read(loader, loader.path).decode()
        return compile(term.removed_from(source), loader.path, "exec")

    original = SourceFileLoader.get_code
    SourceFileLoader.get_code = lambda loader, name: (code_of if loader.path == str(term.path) else original)(
        loader, name
    )
    with contextlib.redirect_stdout(io.StringIO()):
        pytest.main(
            ["-x", "-m", "", "-p", "no:cacheprovider", f"tests/{term.tests}", "-k", term.keyword],
            [witness := Witness()],
        )
    return witness.saw_wrong_figure


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    terms = [term for term in TERMS if any(part in f"{term.path} {term.text}" for part in sys.argv[1:] or [""])]
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "scipy.stats", "sympy"])
    with context.Pool(2, maxtasksperchild=1) as pool:
        survivors = [term for term, fails in zip(terms, pool.imap(fails_without, terms), strict=True) if not fails]
    for term in survivors:
        print(f"No test fails without {term.text!r} in {term.module}")
    print(f"{len(terms) - len(survivors)} of {len(terms)} terms are needed by a test.")
    return bool(survivors)


if __name__ == "__main__":
    # The workers find their function by this name.
    from tests.error_terms.__main__ import main as imported_main

    sys.exit(imported_main())
