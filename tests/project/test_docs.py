"""Each page's blocks run, in order, in a folder of their own. See CONTRIBUTING.md."""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import perishopt
from perishopt.models.catalog import gallery, load, model_ref
from perishopt.models.describe import as_markdown, columns_table, decisions_table
from tests.helpers import MODELS, ROOT, built, environment, on_terminal, run, table

README = ROOT / "README.md"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"^ *```(\S*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PLAIN_COMMAND = re.compile(
    r"""perishopt ((?:[\w ./:=,+%-]|"[^"$`]*"|'[^']*')+)(?:> ([\w.]+) *)?(?:#.*)?"""
)
CHECKED_KINDS = {"sh", "python", "output", "py"}
UNCHECKED_KINDS = {"console", "powershell", "text", "math", "tex", "toml", "csv", "ini"}


def blocks(page, *kinds):
    """The kind and the text of each block, or of those of the given kinds."""
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(kind, textwrap.dedent(text)) for kind, text in found if kind in kinds or not kinds]


@pytest.mark.parametrize(
    ("page", "way"),
    [
        pytest.param(
            page,
            way,
            id=f"{way}-{page.stem}",
            marks=[] if (page, way) == (README, "here") else pytest.mark.slow,
        )
        for page in PAGES
        for way in ("here", "as typed")
        if blocks(page, "sh", "python")
    ],
)
def test_the_commands_and_code_run(page, way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_page(page, way)


def run_page(page, way="here"):
    """Run a page's blocks in the working folder, and check what they promise."""
    for folder in ("data", "docs/examples"):
        shutil.copytree(ROOT / folder, folder)
    last_command = ""
    for language, code in blocks(page, "sh", "python", "output"):
        if language == "output":
            if way == "here":
                check_terminal(last_command, code)
            continue
        if language == "sh":
            last_command = command_lines(code)[-1]
        elif saved := re.match(r"# Save this as (\w+\.py)", code):
            Path(saved[1]).write_text(code, "utf-8")
        printed = (run_here if way == "here" else run_as_typed)(language, code)
        for promised in re.findall(r"# prints: (.*)", code):
            assert promised in printed


def command_lines(code):
    return [line for line in code.replace("\\\n", "").splitlines() if not line.startswith("#")]


def check_terminal(command, expected):
    """Run the command again, on a terminal. Spacing and line breaks may differ."""
    screen = on_terminal(*shlex.split(command, comments=True)[1:], columns=120)
    words = " ".join(re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", screen).split())
    lines = [" ".join(line.split()) for line in expected.splitlines() if line != "..."]
    assert [line for line in lines if line not in words] == [], screen


def run_as_typed(language, code):
    if language == "sh" and os.name != "posix":
        pytest.skip("It needs a POSIX shell")
    env = environment()
    env["PATH"] = str(Path(sys.executable).parent) + os.pathsep + env["PATH"]
    command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, code + done.stderr
    return done.stdout


def run_here(language, code):
    """In this process, which is far quicker, unless the block needs a real shell."""
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, {"__name__": "__main__"})
        return printed.getvalue()
    lines = command_lines(code)
    pipelines = [[PLAIN_COMMAND.fullmatch(part) for part in line.split(" | ")] for line in lines]
    if not all(map(all, pipelines)):
        return run_as_typed(language, code)
    printed = ""
    for pipeline in pipelines:
        output = ""
        for arguments, target in (command.groups() for command in pipeline):
            output = run(*shlex.split(arguments), input=output).stdout
            if target:
                Path(target).write_text(output, "utf-8")
                output = ""
        printed += output
    return printed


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


@pytest.mark.slow
def test_the_manuals_solver_solves_the_papers_examples(tmp_path):
    ((_, code),) = blocks(ROOT / "docs" / "plugins.md", "python")
    (tmp_path / "descent.py").write_text(code, "utf-8")
    info = tmp_path / "descent-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: descent\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[perishopt.solvers]\ndescent = descent:Descent\n")
    papers = ROOT / "data" / "papers.csv"
    found = table(run("solve", papers, "--solver", "descent", env=environment(tmp_path)))
    assert set(found["solver"].dropna()) == {"descent"}
    assert list(found["profit"]) == pytest.approx(list(perishopt.solve(papers)["profit"]))


def test_no_block_escapes_the_tests_by_its_kind():
    kinds = {(page.name, kind) for page in PAGES for kind, _ in blocks(page)}
    known = CHECKED_KINDS | UNCHECKED_KINDS
    assert [(name, kind) for name, kind in kinds if kind not in known and "{" not in kind] == []


def test_a_command_goes_unrun_only_where_it_needs_another_program():
    """Those that need Dask or SCIP have tests of their own."""
    unrun = [
        code
        for page in PAGES
        for _, code in blocks(page, "console", "text")
        if re.search(r"^(\$ )?perishopt [a-z]+ [\w/]+\.\w", code, re.MULTILINE)
    ]
    assert [code for code in unrun if not code.startswith(("dask ", "conda "))] == []


def test_python_that_is_not_run_is_an_excerpt_of_an_example():
    def unindented(text):
        return re.sub(r"^ +", "", text, flags=re.MULTILINE).strip()

    examples = [unindented(path.read_text("utf-8")) for path in gallery().values()]
    excerpts = [unindented(code) for page in PAGES for _, code in blocks(page, "py")]
    assert excerpts
    assert [code for code in excerpts if not any(code in source for source in examples)] == []


def prose(page):
    """A page without its blocks of code. Of a notebook, its Markdown cells."""
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """Those that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.is_file() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_each_page_is_in_the_sites_contents():
    docs = ROOT / "docs"
    listed = re.findall(r"([\w/-]+)>?$", (docs / "index.md").read_text("utf-8"), re.MULTILINE)
    pages = {
        p.relative_to(docs).with_suffix("").as_posix() for p in [*docs.rglob("*.md"), *NOTEBOOKS]
    }
    assert pages - {"index", *listed} == set()


def test_each_page_is_in_the_readmes_contents():
    def linked(text, folder):
        return {(folder / link).resolve() for link in re.findall(r"\]\(([^)#]+)\)", text)}

    models = ROOT / "docs" / "models" / "choosing.md"  # This page lists the others in its folder.
    listed = linked(prose(README).partition("## Contents")[2], ROOT)
    listed |= linked(prose(models), models.parent)
    only_in_site = {ROOT / "docs" / "index.md", ROOT / "docs" / "contributing.md"}
    assert {*PAGES, *NOTEBOOKS} - {README, *only_in_site, *listed} == set()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.stem)
def test_a_notebook_is_stored_without_its_output(notebook):
    # Stored output goes stale, and holds its author's paths. Building the site runs each anew.
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    assert [cell["id"] for cell in cells if cell.get("outputs")] == []
