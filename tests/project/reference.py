"""Writes docs/reference.md from the docstrings: `python -m tests.project.reference`."""

import enum
import importlib
import inspect
import textwrap

from docstring_parser import DocstringStyle, parse

from tests.helpers import ROOT
from tests.release.surface import MODULES

PAGE = ROOT / "docs" / "reference.md"
INTRODUCTION = """\
# Python reference

Every public name, with its docstring. These keep working in later releases; all else is internal.
`perishopt.__version__` is the version. `python -m tests.project.reference` writes this page.
"""


def public(module):
    """Each name that a module exports, with the public methods that a class adds."""
    for name in module.__all__:
        thing = getattr(module, name)
        yield name, thing
        if inspect.isclass(thing):
            for member, value in vars(thing).items():
                is_public = member == "__call__" or not member.startswith("_")
                if is_public and inspect.isfunction(value):
                    yield f"{name}.{member}", value


def docstring(thing):
    """Parsed. What Python writes for a dataclass or a named tuple with none does not count."""
    text = thing.__doc__ or ""
    if inspect.isclass(thing) and text.startswith(f"{thing.__name__}("):
        text = ""
    return parse(text, DocstringStyle.GOOGLE)


def arguments(thing):
    if isinstance(thing, enum.EnumType):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # A class that takes what its built-in parent does.
        return []
    return [p for p in parameters if p.name not in ("self", "cls")]


def page():
    parts = [INTRODUCTION]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## {module.__name__}\n", inspect.getdoc(module) + "\n"]
        for name, thing in public(module):
            parts += [f"### {name}\n", *(f"{part}\n" for part in _entry(name, thing) if part)]
    return "\n".join(parts)


def _entry(name, thing):
    if inspect.ismodule(thing):
        yield inspect.getdoc(thing)
        yield _filled(", ".join(f"`{member}`" for member in vars(thing) if _is_constant(member)))
    elif not callable(thing):
        yield "A constant: " + ", ".join(f"`{getattr(x, 'name', x)}`" for x in thing) + "."
    else:
        yield from _documented(name, thing)


def _is_constant(name):
    return name.isupper() and not name.startswith("_")


def _documented(name, thing):
    doc = docstring(thing)
    if given := arguments(thing):
        yield f"```text\n{_filled(name + _signature(given), '    ')}\n```"
    yield doc.short_description
    yield doc.long_description
    if doc.params:
        rows = (f"| `{p.arg_name}` | {_one_line(p).replace('|', '&#124;')} |" for p in doc.params)
        yield "\n".join(["| Name | Meaning |", "| --- | --- |", *rows])
    if doc.returns:
        yield _filled(f"**Returns:** {_one_line(doc.returns)}")
    for error in doc.raises:
        yield _filled(f"**Raises `{error.type_name}`:** {_one_line(error)}")
    for example in doc.examples:
        yield f"```pycon\n{example.description}\n```"


def _signature(given):
    def plain(p):
        default = _Shown("...") if callable(p.default) and p.default is not p.empty else p.default
        return p.replace(annotation=p.empty, default=default)

    return str(inspect.Signature([plain(p) for p in given]))


class _Shown(str):
    def __repr__(self):
        return str(self)


def _one_line(section):
    # The parser takes whatever stands before a colon in a result's text for its type.
    text = section.description
    if section.args[0] == "returns" and section.type_name:
        text = f"{section.type_name}: {text}"
    return " ".join(text.split())


def _filled(text, indent=""):
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
