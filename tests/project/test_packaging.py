"""The package as installed. The new environments borrow this one's libraries, to stay quick."""

import ast
import os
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
SLOW = pytest.mark.slow
ITEM = """\
item,base_demand,noise_sd,fix_price,unit_cost,shelf_life,lead_time
milk,20,5,2,1,3,1
"""


def call(*command, cwd, env=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a copy of the checkout by some route. Gives the new scripts and site-packages."""
    if os.name != "posix":
        pytest.skip("It lays out an environment as POSIX does")
    for name in ("PYTHONPATH", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    checkout, scripts = tmp_path / "checkout", tmp_path / "env" / "bin"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "tests", "build", "dist")
    shutil.copytree(ROOT, checkout, ignore=left_out)
    shutil.copy(ROOT / "data" / "papers.csv", tmp_path)
    (tmp_path / "item.csv").write_text(ITEM)
    venv.create(tmp_path / "env", symlinks=True)
    (site,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def by(route):
        source = checkout
        if route == "wheel":
            call(sys.executable, "-m", "build", "--no-isolation", cwd=checkout)  # From the sdist.
            (source,) = (checkout / "dist").glob("*.whl")
        elif route == "git":
            identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
            for command in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
                call("git", *command, cwd=checkout)
            source = f"git+{checkout.as_uri()}"
        offline = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
        call(scripts / "python", "-m", "pip", "install", *offline, source, cwd=tmp_path)
        if route != "checkout":
            shutil.rmtree(checkout)
        return scripts, site

    return by


@SLOW  # Each install compiles its own kernels.
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, route, install):
    scripts, site = install(route)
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


@SLOW
def test_the_readmes_first_command(tmp_path, install):
    scripts, _ = install("checkout")
    checkout = tmp_path / "checkout"
    assert "643.91" in call(scripts / "python", "solve.py", "data/papers.csv", cwd=checkout)


@SLOW  # A new install compiles its kernels.
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_solves_and_orders(tmp_path, route, install):
    scripts, site = install(route)
    call(scripts / "python", ROOT / "tests" / "project" / "tour.py", cwd=tmp_path)
    rules = call(scripts / "perishopt", "replenish", "item.csv", cwd=tmp_path)
    assert rules == run("replenish", tmp_path / "item.csv").stdout
    assert list(site.glob("perishopt/shop/ordering/__pycache__/**/*.nbi")), (
        "The install did not run."
    )


@SLOW
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install(tmp_path, install, home_is_writable):
    # Root ignores permissions, until it gives up its capabilities.
    unprivileged = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.getuid() == 0 else ()
    if unprivileged and not shutil.which("setpriv"):
        pytest.skip("Needs setpriv, or a user other than root.")
    scripts, site = install("wheel")
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    home.mkdir()
    scratch.mkdir()
    env = {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(scratch)}
    # OpenBLAS's settings can change the last digits of a result, so both sides need the same.
    env |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    locked = [tmp_path / "env", *([] if home_is_writable else [home])]

    def command(*arguments):
        return call(*unprivileged, scripts / "perishopt", *arguments, cwd=tmp_path, env=env)

    def kept():
        caches = (path for folder in (home, scratch) for path in folder.rglob("*"))
        return {p: p.stat().st_mtime_ns for p in caches if p.suffix == ".nbc"}

    call("chmod", "-R", "a-w", *locked, cwd=tmp_path)
    try:
        assert subprocess.run([*unprivileged, "touch", site / "x"], capture_output=True).returncode
        for arguments in (
            ("solve", tmp_path / "papers.csv"),
            ("solve", ROOT / "data" / "ghobadi.csv", "--prove"),
            ("replenish", tmp_path / "item.csv"),
        ):
            assert command(*arguments) == run(*arguments).stdout
        if home_is_writable:  # Then what was compiled is kept there, and used again.
            compiled = kept()
            assert compiled
            command("solve", ROOT / "data" / "ghobadi.csv", "--prove")
            command("replenish", "item.csv")
            assert kept() == compiled
    finally:
        call("chmod", "-R", "u+w", *locked, cwd=tmp_path)


def test_the_manuals_tools_are_not_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    tools = {re.match(r"[\w-]+", line)[0] for line in project["optional-dependencies"]["docs"]}
    assert "sphinx" in tools
    assert [line for line in project["dependencies"] if line.startswith(tuple(tools))] == []


@SLOW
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


def test_the_engine_knows_no_paper_by_name():
    engine = [
        path
        for path in SOURCES
        if "perishopt" in path.relative_to(ROOT).parts and path.parent.name != "cli"
    ]
    assert [
        path.name for path in engine if re.search("|".join(PAPERS), path.read_text("utf-8"))
    ] == []
