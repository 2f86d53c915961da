"""The docstrings from which the manual's reference is made."""

import doctest
import enum
import importlib
import inspect

import pytest
from docstring_parser import DocstringStyle, parse

from tests.helpers import ROOT
from tests.release.surface import MODULES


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


CALLABLES = {
    f"{module}.{name}": thing
    for module in MODULES
    for name, thing in public(importlib.import_module(module))
    if callable(thing)
}


@pytest.mark.parametrize("module", MODULES)
def test_the_page_covers_each_public_name(module):
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert f".. automodule:: {module}\n" in page
    # Sphinx finds the classes and functions. Anything else has no docstring, so the page lists it.
    others = [
        name for name, thing in public(importlib.import_module(module)) if not callable(thing)
    ]
    assert [name for name in others if f"`{name}`" not in page] == []
    # Nor does it find a function that loads on first use, unless `dir` shows it.
    imported = importlib.import_module(module)
    hidden = set(imported.__all__) - set(dir(imported))
    assert [name for name in hidden if f".. autofunction:: {name}\n" not in page] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_each_argument_and_the_result_are_documented(name):
    thing = CALLABLES[name]
    doc, taken = docstring(thing), {p.name for p in arguments(thing)}
    documented = {p.arg_name.lstrip("*") for p in doc.params if p.description}
    assert doc.short_description
    if inspect.isclass(thing):  # It may document attributes too.
        assert taken <= documented
    else:
        assert taken == documented
        assert doc.returns or inspect.signature(thing).return_annotation in (None, "None")
        assert doc.raises or "  raise " not in inspect.getsource(thing)


@pytest.mark.slow
def test_the_examples_print_what_they_show(monkeypatch):
    monkeypatch.chdir(ROOT)
    runner = doctest.DocTestRunner()
    for name, thing in CALLABLES.items():
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, name, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0
