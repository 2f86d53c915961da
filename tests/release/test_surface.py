"""A program written against a release keeps working. Add to the surface, never take from it."""

import json

import pytest

import perishopt
from tests.release import surface

RELEASES = sorted((surface.ROOT / "tests" / "stored" / "surface").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def broken_calls(before, now):
    """The arguments by which a call that fitted `before` would not fit `now`, or mean less."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    broken = []
    for place, (name, kind, default) in enumerate(before):
        new_place, new_kind, new_default = current.pop(name, (None, None, None))
        widened = (kind, new_kind) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        moved = kind in POSITIONAL and new_place != place
        if moved or not (new_kind == kind or widened) or default not in (None, new_default):
            broken.append(name)
    return broken + [
        name for name, (_, kind, default) in current.items() if not (default or "VAR_" in kind)
    ]


def test_public_names_keep_their_arguments(released):
    now = surface.names()
    assert [name for name in released["names"] if name not in now] == []
    broken = {
        name: broken_calls(before, now[name] or [])
        for name, before in released["names"].items()
        if before is not None
    }
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_commands_keep_their_flags_and_require_no_more(released):
    now = surface.commands()
    for command, flags in released["commands"].items():
        assert flags.keys() <= now[command].keys(), command
        assert [f for f, required in now[command].items() if required and not flags.get(f)] == []


@pytest.fixture(scope="module")
def columns_now():
    return surface.columns()


def test_result_columns_keep_their_places(released, columns_now):
    for table, columns in released["columns"].items():
        assert columns_now[table][: len(columns)] == columns, table


def test_input_columns_keep_their_symbols_defaults_and_words(released):
    now = surface.inputs()
    for model, columns in released["inputs"].items():
        assert {name: now[model][name][: len(was)] for name, was in columns.items()} == columns


@pytest.mark.slow
@pytest.mark.parametrize("model", surface.MODELS)
def test_the_components_on_a_models_page_are_still_built(released, model):
    which = {"periods": 2} if model == "chowdhury" else {"regime": "decay"}
    m = perishopt.build(model, **which, **surface.example(model))
    assert [name for name in released["components"][model] if m.find_component(name) is None] == []


@pytest.mark.parametrize(
    "now",
    [
        [],
        [["model", "POSITIONAL_OR_KEYWORD", "None"], ["data", "POSITIONAL_OR_KEYWORD", "1"]],
        [["data", "KEYWORD_ONLY", "1"]],
        [["data", "POSITIONAL_OR_KEYWORD", "2"]],
        [["data", "POSITIONAL_OR_KEYWORD", "1"], ["more", "KEYWORD_ONLY", None]],
    ],
    ids=["gone", "moved", "narrowed", "another default", "newly required"],
)
def test_the_guard_sees_each_kind_of_break(now):
    assert broken_calls([["data", "POSITIONAL_OR_KEYWORD", "1"]], now)
