import doctest
import importlib
import inspect

import pytest

from tests.helpers import ROOT
from tests.project.reference import MODULES, PAGE, arguments, docstring, page, public

CALLABLES = {
    f"{module}.{name}": thing
    for module in MODULES
    for name, thing in public(importlib.import_module(module))
    if callable(thing)
}


def test_the_page_is_what_the_docstrings_say():
    assert PAGE.read_text("utf-8") == page(), "Run: python -m tests.project.reference"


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


def test_the_examples_print_what_they_show(monkeypatch):
    monkeypatch.chdir(ROOT)
    runner = doctest.DocTestRunner()
    for name, thing in CALLABLES.items():
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, name, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0
