"""Which columns reach the output, where each comes from, and which model reads it."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from perishopt.common.errors import InputError, listed, nearest, quoted
from perishopt.common.rules import Rule
from perishopt.common.spelling import in_percent, key
from perishopt.models.catalog import ModelRef, load
from perishopt.models.columns import Meaning, columns_of
from perishopt.tables.header import Vocabulary, meanings_for, missing_columns, warn_of_typo
from perishopt.tables.overrides import Override
from perishopt.tables.source import ColumnKind, Warn

_COLUMNS_ADVISED = 200  # Past this many unread columns, no more typos are looked for.


class Inputs(NamedTuple):
    """The input columns of the output, in its order."""

    header: list[str]
    origins: list[int]  # Each one's place among the source's columns and then the overrides.
    width: int  # How many columns the source has.

    def is_override(self, k: int) -> bool:
        return self.origins[k] >= self.width


class Roles(NamedTuple):
    """What each of the inputs is to the table's models."""

    meanings: dict[ModelRef, dict[Meaning, list[int]]]
    kinds: list[ColumnKind]
    model_column: int | None
    unread: list[str]


def is_model_column(name: str) -> bool:
    return key(name).lower() == "model"


def with_overrides(
    header: Sequence[str],
    dropped: Collection[int],
    overrides: Sequence[Override],
    refs: Sequence[ModelRef],
) -> Inputs:
    """The source's columns but the `dropped`. An override replaces its column, or adds one."""
    origins = [i for i in range(len(header)) if i not in dropped]
    inputs = Inputs([header[i] for i in origins], origins, len(header))
    for origin, override in enumerate(overrides, len(header)):
        sense = _sense(override.name, refs)
        k = next((k for k, name in enumerate(inputs.header) if _sense(name, refs) == sense), None)
        if k is None:
            inputs.origins.append(origin)
            inputs.header.append(override.name)
        elif inputs.is_override(k):
            raise InputError(f"{inputs.header[k]} is set or swept more than once.")
        else:
            inputs.origins[k] = origin
            if in_percent(inputs.header[k]):
                inputs.header[k] = override.name
    return inputs


def check_new_labels(
    header: Sequence[str],
    overrides: Sequence[Override],
    refs: Sequence[ModelRef],
    vocabulary: Vocabulary,
    warn: Warn,
) -> None:
    """An override that is in no model nor in `header` is a typo, unless it plainly is a label."""
    valid = {m.name for ref in refs for m in columns_of(load(ref)).spellings.values()}
    present = {"model", *(key(name).lower() for name in header)}
    for name, _, swept in overrides if refs else ():
        sense = _sense(name, refs)
        if not isinstance(sense, str) or sense in present:
            continue
        match = Rule.FIX.on(name) if Rule.FIX.on(name) in valid else nearest(name, valid)
        if match or swept or vocabulary.knows(name):
            advice = f"Did you mean {match}?" if match else "`perishopt models MODEL` lists them."
            names = listed(ref.name for ref in refs)
            raise InputError(f"{quoted(name)} is not a column of {names}. {advice}")
        warn(f"No model reads {quoted(name)}; it is only carried to the output.")


def roles_of(inputs: Inputs, refs: Sequence[ModelRef]) -> Roles:
    header, models = inputs.header, [columns_of(load(ref)) for ref in refs]
    meanings = {ref: meanings_for(ref, header, range(len(header)), models) for ref in refs}
    for found in meanings.values():
        for meaning, places in found.items():
            found[meaning] = [k for k in places if inputs.is_override(k)] or places
    read = {k: m for found in meanings.values() for m, places in found.items() for k in places}
    kinds: list[ColumnKind] = ["carried"] * len(header)
    for k, meaning in read.items():
        kinds[k] = "carried" if meaning.kind == "word" else meaning.kind
    model_column = next((k for k, name in enumerate(header) if is_model_column(name)), None)
    unread = [name for k, name in enumerate(header) if k not in read and k != model_column]
    return Roles(meanings, kinds, model_column, unread)


def require_columns(roles: Roles) -> None:
    """Refuse a table in which every model lacks a column that it needs."""
    lacking = [
        missing_columns(ref, {meaning.name for meaning in found}, roles.unread)
        for ref, found in roles.meanings.items()
    ]
    if lacking and all(lacking):
        raise InputError(lacking[0])


def warn_of_unread(roles: Roles, vocabulary: Vocabulary, warn: Warn) -> None:
    present = {meaning.name for found in roles.meanings.values() for meaning in found}
    if roles.model_column is not None:
        present.add("model")
    for name in roles.unread[:_COLUMNS_ADVISED]:
        if name and not vocabulary.knows(name):
            warn_of_typo(name, list(roles.meanings), present, warn)


def _sense(name: str, refs: Sequence[ModelRef]) -> Any:
    """Equal for two spellings of one column: its meanings, or else its name as compared."""
    meanings = [columns_of(load(ref)).meaning(name) for ref in refs]
    return meanings if any(meanings) else key(name).lower()
