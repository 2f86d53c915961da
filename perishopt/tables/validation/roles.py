"""Which columns reach the output, where each comes from, and which model reads it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from perishopt.common.arrays import Array
from perishopt.common.column_names import CORRELATION, CURRENT_PRICE, Restriction, error_of
from perishopt.common.errors import InputError, join_words, nearest, quote
from perishopt.common.spelling import key, readings
from perishopt.common.unit_words import says_per_cent
from perishopt.models.columns import Meaning
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.source import ColumnKind, Source, Warn
from perishopt.tables.units import UNIT_COLUMNS, StatedUnit, time_column
from perishopt.tables.validation.header import (
    Vocabulary,
    meanings_for,
    missing_columns,
    warn_of_typo,
)
from perishopt.tables.validation.overrides import Override
from perishopt.tables.validation.schema import ModelSchema, Schema

_COLUMNS_ADVISED = 200  # Past this many unread columns, no more typos are looked for.


class Inputs(NamedTuple):
    """The input columns of the output, in its order."""

    header: list[str]
    origins: list[int]  # Each one's place among the source's columns and then the overrides.
    width: int  # How many columns the source has.
    units: Mapping[int, str]  # The units that the source states beside its header, by origin.
    levels: range  # The origins that are levels of a frame's index.
    # This maps the origin of a column that an earlier run renamed to the name that it is read by.
    aliases: Mapping[int, str]

    @property
    def names(self) -> list[str]:
        """The header as it is read."""
        return [self.aliases.get(i, n) for i, n in zip(self.origins, self.header, strict=True)]

    def is_override(self, k: int) -> bool:
        return self.origins[k] >= self.width


class Roles(NamedTuple):
    """What each of the inputs is to the table's models."""

    meanings: dict[Schema, dict[Meaning, list[int]]]
    kinds: list[ColumnKind]
    model_column: int | None
    unread: list[str]
    units: dict[int, str]  # What the header of each column that is read says after its name.


def is_model_column(name: str) -> bool:
    return key(name).lower() == "model"


def apply_overrides(
    source: Source,
    dropped: Collection[int],
    aliases: Mapping[int, str],
    overrides: Sequence[Override],
    schemas: Sequence[Schema],
) -> Inputs:
    """Keep all columns but the `dropped`, and let each override replace its column or add one."""
    header = source.header
    replaced = _elements_replaced(header, overrides, schemas)
    origins = [i for i in range(len(header)) if i not in dropped and i not in replaced]
    levels = range(len(header) - source.index_levels, len(header))
    inputs = Inputs(
        [header[i] for i in origins], origins, len(header), source.units, levels, aliases
    )
    for origin, override in enumerate(overrides, len(header)):
        sense = _column_identity(override.name, schemas)
        same = [
            k for k, name in enumerate(inputs.names) if _column_identity(name, schemas) == sense
        ]
        k = min(same, key=lambda k: _has_bare_unit(inputs.header[k], schemas), default=None)
        if k is None:
            inputs.origins.append(origin)
            inputs.header.append(override.name)
        elif inputs.is_override(k):
            raise InputError(f"{inputs.header[k]} is set or swept more than once.")
        else:
            inputs.origins[k] = origin
            ways = (*readings(inputs.header[k]), *readings(override.name))
            if any(says_per_cent(way.unit) for way in ways):
                inputs.header[k] = override.name
    return inputs


def check_new_labels(
    header: Sequence[str],
    overrides: Sequence[Override],
    schemas: Sequence[Schema],
    vocabulary: Vocabulary,
    known: KnownColumns,
    warn: Warn,
) -> None:
    """Refuse an override that is in no model nor in `header`, unless it plainly is a label."""
    valid = {m.name for schema in schemas for m in schema.columns.spellings.values()}
    present = {"model", *UNIT_COLUMNS, *(key(name).lower() for name in header)}
    present |= {key(name) for name in _estimate_columns(schemas)}
    # Another command's column gets a warning of its own, and sweeping it would change nothing.
    present |= {key(o.name) for o in overrides if o.name in known.settings and not o.swept}
    if not schemas:
        return
    is_model = isinstance(schemas[0], ModelSchema)
    if not is_model:  # A day's state is meant to be carried on, to the command that reads it.
        carried = (*known.state, *known.labels)
        present |= {key(o.name) for o in overrides if o.name in carried and not o.swept}
    for name, _, swept in overrides:
        sense = _column_identity(name, schemas)
        if not isinstance(sense, str) or sense in present:
            continue
        match = (
            Restriction.FIX.on(name) if Restriction.FIX.on(name) in valid else nearest(name, valid)
        )
        if match or swept or vocabulary.knows(name):
            where = "`perishopt models MODEL`" if is_model else "The manual"
            advice = f"Did you mean {match}?" if match else f"{where} lists them."
            names = join_words(dict.fromkeys(schema.name for schema in schemas))
            raise InputError(f"{quote(name)} is not a column of {names}. {advice}")
        warn(f"No model reads {quote(name)}; it is only carried to the output.")


def roles_of(inputs: Inputs, schemas: Sequence[Schema]) -> Roles:
    header = inputs.header
    names = inputs.names
    models = [schema.columns for schema in schemas]
    meanings = {
        schema: meanings_for(schema, names, _usable_columns(inputs, schema), models)
        for schema in schemas
    }
    for found in meanings.values():
        for meaning, places in found.items():
            found[meaning] = [k for k in places if inputs.is_override(k)] or places
    read = {k: m for found in meanings.values() for m, places in found.items() for k in places}
    kinds: list[ColumnKind] = ["carried"] * len(header)
    for k, meaning in read.items():
        kinds[k] = "carried" if meaning.kind == "word" else meaning.kind
    for found in meanings.values():  # One model's list may be another's number.
        for k in (k for m, places in found.items() if m.kind == "list" for k in places):
            kinds[k] = "list"
    model_column = next((k for k, name in enumerate(header) if is_model_column(name)), None)
    unread = [name for k, name in enumerate(header) if k not in read and k != model_column]
    units = {
        k: columns.reading(names[k]).unit
        for columns, found in zip(models, meanings.values(), strict=True)
        for places in found.values()
        for k in places
    }
    return Roles(meanings, kinds, model_column, unread, units)


def per_cent_columns(inputs: Inputs, roles: Roles) -> dict[int, bool]:
    """Find the columns in which 8 means 8%, and whether the header itself says so."""
    return {
        k: says_per_cent(unit)
        for k, unit in roles.units.items()
        if says_per_cent(unit) or says_per_cent(inputs.units.get(inputs.origins[k], ""))
    }


def stated_units(inputs: Inputs, roles: Roles, sample: Sequence[Array]) -> list[StatedUnit]:
    """Collect what the table says of units. `sample` has each column's first cells, by origin."""
    stated = []
    for schema, found in roles.meanings.items():
        for meaning, places in found.items():
            dimension = schema.dimension(meaning.name)
            for k in places:
                name = inputs.header[k]
                origin = inputs.origins[k]
                is_symbol = schema.columns.exact(roles.units[k]) == meaning
                text = f"{'' if is_symbol else roles.units[k]} {inputs.units.get(origin, '')}"
                stated.append(StatedUnit(name, dimension, text.strip(), sample[origin].tolist()))
    for name, origin in zip(inputs.header, inputs.origins, strict=True):
        stated += time_column(name, sample[origin])
    return stated


def watched_columns(inputs: Inputs, roles: Roles, vocabulary: Vocabulary) -> list[int]:
    """Find the columns that some model knows, so that a value there may be meant."""
    return [
        k
        for k, name in enumerate(inputs.header)
        if k != roles.model_column
        and (k in roles.units or key(name).lower() in vocabulary.meanings)
    ]


def require_columns(roles: Roles) -> None:
    """Refuse a table in which every model lacks a column that it needs."""
    lacking = [
        missing_columns(schema, {meaning.name for meaning in found}, roles.unread)
        for schema, found in roles.meanings.items()
    ]
    if lacking and all(lacking):
        raise InputError(lacking[0])


def warn_of_unread(roles: Roles, vocabulary: Vocabulary, known: KnownColumns, warn: Warn) -> None:
    present = {meaning.name for found in roles.meanings.values() for meaning in found}
    if roles.model_column is not None:
        present.add("model")
    quiet = {key(name) for name in (*_estimate_columns(roles.meanings), *known.state)}
    unread = {key(name).lower() for name in roles.unread}
    if known.estimates and key(known.estimates.status) in unread:
        quiet |= {key(name) for name in known.estimates.for_later_commands}
    for name in roles.unread[:_COLUMNS_ADVISED]:
        if name and not vocabulary.knows(name) and key(name).lower() not in quiet:
            warn_of_typo(name, list(roles.meanings), present, known, warn)


def evidence_columns(inputs: Inputs, schemas: Iterable[Schema]) -> list[int]:
    """Find the places of the current price and the standard errors."""
    wanted = {key(name) for name in _estimate_columns(schemas)}
    return [k for k, name in enumerate(inputs.header) if key(name).lower() in wanted]


def passed_on_columns(inputs: Inputs, roles: Roles, known: KnownColumns) -> list[int]:
    """Find the places of the file's columns that only another command reads."""
    later = {key(name) for name in (*known.settings, *known.state)}
    unread = (k for k in range(len(inputs.header)) if k not in roles.units)
    return [k for k in unread if key(inputs.header[k]).lower() in later]


def _elements_replaced(
    header: Sequence[str], overrides: Sequence[Override], schemas: Sequence[Schema]
) -> set[int]:
    """Find the numbered columns of the lists that are set or swept as a whole."""
    replaced = set()
    for columns in (schema.columns for schema in schemas):
        given = {columns.meaning(override.name) for override in overrides}
        for i, name in enumerate(header if overrides else ()):
            numbered = columns.numbered(name)
            if numbered and Meaning(numbered[1].name, "list") in given:
                replaced.add(i)
    return replaced


def _estimate_columns(schemas: Iterable[Schema]) -> list[str]:
    """Name the current price and the standard errors, which no model reads."""
    errors = (error_of(parameter.name) for schema in schemas for parameter in schema.numbers)
    return [CURRENT_PRICE, CORRELATION, *errors]


def _usable_columns(inputs: Inputs, schema: Schema) -> list[int]:
    """Find the columns to read.

    A column with a bare unit, or a level of the index, gives way to a plain column of the same
    meaning. So `unit_cost_eur` and an index `c` are not read beside `unit_cost`.
    """
    columns = schema.columns
    meanings = list(map(columns.meaning, inputs.names))
    yields = [
        columns.reading(name).bare or origin in inputs.levels
        for name, origin in zip(inputs.header, inputs.origins, strict=True)
    ]
    taken = {meaning for meaning, gives_way in zip(meanings, yields, strict=True) if not gives_way}
    return [k for k, meaning in enumerate(meanings) if not (yields[k] and meaning in taken)]


def _has_bare_unit(name: str, schemas: Sequence[Schema]) -> bool:
    return any(schema.columns.reading(name).bare for schema in schemas)


def _column_identity(name: str, schemas: Sequence[Schema]) -> Any:
    """Return a value that is equal for two spellings of one column."""
    meanings = [schema.columns.meaning(name) for schema in schemas]
    return meanings if any(meanings) else key(name).lower()
