"""All that a program may rely on, as plain data.

`python -m tests.release.surface > tests/stored/surface/COMMIT.json` records a release's.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

import typer

import perishopt
from perishopt.cli import app

ROOT = Path(__file__).parents[2]
MODULES = ("perishopt", "perishopt.plot", "perishopt.solvers", "formulations.parts")
MODELS = ("ghobadi", "kumar_singh", "kapoor", "shah_naik", "chowdhury", "general")


def arguments(function):
    """Each argument's name, kind and default. A required one has the default None."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return "a function" if callable(value) else repr(value)

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A class that takes what its built-in parent does.
        return []
    return [[p.name, p.kind.name, default(p.default)] for p in parameters]


def names():
    """By dotted name: a callable's arguments, or None for anything else."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_enum = hasattr(thing, "__members__")
            found[path] = arguments(thing) if callable(thing) and not is_enum else None
            if inspect.isclass(thing) or inspect.ismodule(thing):
                for member, value in vars(thing).items():
                    imported = inspect.ismodule(value) or inspect.isclass(value)
                    if not (member.startswith("_") or imported):
                        is_method = inspect.isclass(thing) and inspect.isfunction(value)
                        found[f"{path}.{member}"] = arguments(value) if is_method else None
    for model in MODELS:
        module = importlib.import_module(f"formulations.{model}")
        found[f"{module.__name__}.FORMULATION"] = None
        found[f"{module.__name__}.build"] = arguments(module.build)
    return found


def commands():
    """Each command's flags and arguments, and whether they are required."""
    return {
        name: {flag: p.required for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        for name, command in typer.main.get_command(app).commands.items()
    }


def example(model):
    return dict(importlib.import_module(f"formulations.{model}").FORMULATION.example)


def columns():
    """The columns that each command adds, in order."""
    rows = {model: [{"model": model, **example(model)}] for model in MODELS}
    tables = {f"solve {model}": perishopt.solve(row) for model, row in rows.items()}
    tables["solve, all models"] = perishopt.solve([row for (row,) in rows.values()])
    for model in ("ghobadi", "chowdhury"):
        tables[f"sensitivity {model}"] = perishopt.sensitivity(rows[model], by=5, only="unit_cost")
    return {name: list(table.columns) for name, table in tables.items()}


def inputs():
    """Each model's input columns: a parameter's symbol and default, or a choice's words."""
    found = {}
    for model in MODELS:
        formulation = importlib.import_module(f"formulations.{model}").FORMULATION
        found[model] = {p.name: [p.symbol, p.default] for p in formulation.parameters}
        found[model] |= {d.name: [d.symbol, d.each] for d in formulation.decisions}
        found[model] |= {choice.name: list(choice.values) for choice in formulation.choices}
    return found


def components():
    pages = {model: ROOT / "docs" / "models" / f"{model}.md" for model in MODELS}
    return {
        model: sorted(set(re.findall(r"`m\.([\w.]+)`", page.read_text("utf-8"))))
        for model, page in pages.items()
    }


if __name__ == "__main__":
    parts = (names, commands, columns, inputs, components)
    lines = (
        f" {json.dumps(part.__name__)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        + "\n }"
        for part in parts
    )
    print("{\n" + ",\n".join(lines) + "\n}")
