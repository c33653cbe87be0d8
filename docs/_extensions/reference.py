"""A page for each public name, from its docstring. Wherever the manual quotes such a name, it links there."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

import gridagg as ga

_CONTRACTS = (ga.Law, ga.Copula, ga.Fit)
_TYPES_PAGE = "gridagg.typing\n==============\n\n.. automodule:: gridagg.typing\n"


def _own_members(kind: type, contract: type | None) -> list[str]:
    """Those that the page of its contract does not describe."""
    owners = [owner for owner in kind.__mro__ if owner.__module__.startswith("gridagg")]
    names = dict.fromkeys(name for owner in owners for name in vars(owner) if not name.startswith("_"))
    members = {name: inspect.getattr_static(kind, name) for name in names if not (contract and hasattr(contract, name))}
    fields = getattr(kind, "_fields", ())
    return [name for name, member in members.items() if hasattr(member, "__get__") and name not in fields]


def _page(name: str) -> str:
    thing, heading = getattr(ga, name), f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: gridagg\n\n"
    if not inspect.isclass(thing):
        return f"{heading}.. autofunction:: {name}\n"
    contract = next((base for base in _CONTRACTS if issubclass(thing, base) and thing is not base), None)
    text = f"{heading}.. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {name}\n\n"
    text += f"   It has every method and attribute of `{contract.__name__}`.\n\n" if contract else ""
    for member in _own_members(thing, contract):
        text += f"   .. auto{'method' if callable(getattr(thing, member)) else 'property'}:: {member}\n"
    return text


def _write_pages(app: Sphinx) -> None:
    shutil.rmtree(folder := Path(app.srcdir, "reference"), ignore_errors=True)
    folder.mkdir()
    # Some file systems could not tell Allocation.rst from allocation.rst.
    for name in ga.__all__:
        (folder / f"{_file_name(name)}.rst").write_text(_page(name), encoding="utf-8")
    (folder / "typing.rst").write_text(_TYPES_PAGE, encoding="utf-8")


def _file_name(name: str) -> str:
    return f"{name}-class" if inspect.isclass(getattr(ga, name)) else name


def _list_pages(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "api":
        pages = [f"reference/{_file_name(name)}" for name in sorted(ga.__all__, key=str.lower)]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "reference/typing", "```"])


class _LinkNames(SphinxTransform):
    default_priority = 500

    def apply(self, **_: object) -> None:
        if self.env.docname.startswith("reference/"):
            return
        for code in list(self.document.findall(nodes.literal)):
            name = re.fullmatch(r"(?:ga\.|gridagg\.)?(\w+)(\(.*\))?", code.astext())
            is_linked = isinstance(code.parent, nodes.reference | addnodes.pending_xref) or isinstance(
                code.parent.parent, addnodes.pending_xref
            )
            # Elsewhere a bare word such as `report` may be a command.
            is_plain = name and name[0].islower() and name[0].isalpha() and self.env.docname != "api"
            if name and name[1] in [*ga.__all__, "typing"] and not (is_linked or is_plain):
                link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=f"gridagg.{name[1]}")
                code.replace_self(link)
                link += code


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _list_pages)
    app.add_transform(_LinkNames)
