"""Each page's `sh` and `python` blocks run, in order, in a folder of their own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from perishopt.models.catalog import load, model_ref
from perishopt.models.describe import as_markdown, columns_table, decisions_table
from tests.helpers import MODELS, ROOT, built, environment

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_the_commands_and_code_run(page, tmp_path):
    for folder in ("data", "docs/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    env = environment() | {"MPLBACKEND": "agg"}
    env["PATH"] = str(Path(sys.executable).parent) + os.pathsep + env["PATH"]
    for language, code in RUNNABLE.findall(page.read_text("utf-8")):
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stderr
        # A comment of the form "# prints: ..." is a promise.
        for promised in re.findall(r"# prints: (.*)", code):
            assert promised in done.stdout


@pytest.mark.parametrize("model", MODELS)
def test_a_models_page_has_its_declared_columns_and_real_components(model):
    page, formulation = (
        (ROOT / "docs" / "models" / f"{model}.md").read_text("utf-8"),
        load(model_ref(model)),
    )
    for rows in (columns_table(formulation), decisions_table(formulation)):
        assert as_markdown(rows) in page, f"Paste in: perishopt models {model} --markdown"
    m = built(model, None, periods=2) if formulation.count else built(model)
    named = re.findall(r"`m\.([\w.]+)`", page)
    assert len(named) > 8
    assert [name for name in named if m.find_component(name) is None] == []


def test_the_tutorial_shows_the_example_file():
    source = (ROOT / "docs" / "examples" / "trade_credit.py").read_text()
    shown = re.findall(
        r"^```py\n(.*?)^```", (ROOT / "docs" / "extending.md").read_text(), re.MULTILINE | re.DOTALL
    )
    assert sum(block in source for block in shown) >= 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
