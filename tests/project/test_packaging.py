"""The package as installed. The new environments borrow this one's libraries, to stay quick."""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions

import pytest

import perishopt
from tests.helpers import PAPERS, ROOT, run

SOURCES = [
    path for folder in ("perishopt", "formulations") for path in (ROOT / folder).rglob("*.py")
]


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "route", ["wheel", "git", pytest.param("checkout", marks=pytest.mark.slow)]
)
def test_installed_outside_the_checkout(tmp_path, route, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    checkout, scripts = tmp_path / "checkout", tmp_path / "env" / "bin"
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    venv.create(tmp_path / "env", symlinks=True)
    (site,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    source = checkout
    if route == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", cwd=checkout)  # By way of the sdist.
        (source,) = (checkout / "dist").glob("*.whl")
    elif route == "git":
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
            call("git", *command, cwd=checkout)
        source = f"git+{checkout.as_uri()}"
    pip = (
        scripts / "python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    )
    call(*pip, "--ignore-installed", source, cwd=tmp_path)

    if route == "checkout":
        assert "643.91" in call(scripts / "python", "solve.py", "data/papers.csv", cwd=checkout)
        return
    shutil.copy(checkout / "data" / "papers.csv", tmp_path)
    shutil.rmtree(checkout)
    solved = call(scripts / "perishopt", "solve", "papers.csv", cwd=tmp_path)
    assert solved == run("solve", tmp_path / "papers.csv").stdout
    assert "643.91" in solved
    assert "ghobadi,200" in call(scripts / "perishopt", "template", "ghobadi", cwd=tmp_path)
    assert "103.65" in call(scripts / "perishopt", "replicate", "kapoor", cwd=tmp_path)
    call(scripts / "perishopt", "new", "mine.py", "--from", "production", cwd=tmp_path)
    assert "production_rate" in (tmp_path / "mine.py").read_text()
    shipped = [*(ROOT / "perishopt" / "report").rglob("*.*"), *ROOT.glob("*/py.typed")]
    shipped = [path.relative_to(ROOT) for path in shipped if path.suffix != ".pyc"]
    assert [path for path in shipped if not (site / path).exists()] == []
    assert (site / f"perishopt-{perishopt.__version__}.dist-info").exists()


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    imported = {
        name.partition(".")[0]
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in (
            [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
        )
    } - {*sys.stdlib_module_names, "perishopt", "formulations", "cyipopt"}
    owners = packages_distributions()
    assert {owners[name][0].lower().replace("_", "-") for name in imported} <= declared
    conda = set(re.findall(r"- ([\w-]+)", (ROOT / "environment.yml").read_text()))
    assert declared - {"cyipopt-wheels"} <= conda


def test_the_engine_knows_no_paper_by_name():
    engine = [
        path
        for path in SOURCES
        if "perishopt" in path.relative_to(ROOT).parts and path.parent.name != "cli"
    ]
    assert [
        path.name for path in engine if re.search("|".join(PAPERS), path.read_text("utf-8"))
    ] == []
