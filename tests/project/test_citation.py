"""CITATION.cff stays in step with the package."""

import re

import perishopt
from tests.helpers import PAPERS, ROOT


def test_it_has_this_version_and_a_reference_for_each_paper():
    text = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.*)", text, re.MULTILINE) == [perishopt.__version__]
    assert sorted(re.findall(r"scope: The model `(\w+)`", text)) == sorted(PAPERS)
