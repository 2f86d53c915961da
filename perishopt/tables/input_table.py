"""A table of scenarios, surveyed as a whole and then validated chunk by chunk."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from perishopt.common import limits
from perishopt.common.arrays import objects
from perishopt.common.column_names import RUN_AIM, RUN_LIMITS, SECOND_AIM, SURPLUS
from perishopt.common.errors import InputError, join_words, nearest, quote, suggestion
from perishopt.common.spelling import key
from perishopt.models.catalog import Catalog, ModelLike, ModelRef, load, model_ref
from perishopt.models.columns import RESULTS, Meaning, columns_of
from perishopt.models.model import model_for
from perishopt.models.restriction_columns import surplus_choice
from perishopt.models.rows import RowGroup
from perishopt.tables.added_columns import ORDER_RULES
from perishopt.tables.formats.reader import read_file
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.numbers import clean_cell
from perishopt.tables.source import Chunk, Column, ReadOptions, Source, Warn
from perishopt.tables.units import Units, unit_warnings, units_in
from perishopt.tables.validation.earlier_results import find_earlier_results
from perishopt.tables.validation.header import (
    TYPO,
    Vocabulary,
    output_names,
    result_columns,
)
from perishopt.tables.validation.overrides import (
    Override,
    check_size,
    cross_with_overrides,
    grid_size,
    parse_override,
)
from perishopt.tables.validation.roles import (
    Inputs,
    Roles,
    apply_overrides,
    check_new_labels,
    evidence_columns,
    is_model_column,
    passed_on_columns,
    per_cent_columns,
    require_columns,
    roles_of,
    stated_units,
    warn_of_unread,
    watched_columns,
)
from perishopt.tables.validation.schema import Schema, schema_for
from perishopt.tables.validation.survey import (
    Survey,
    stated_mark,
    survey,
    totals_among,
    totals_warning,
)
from perishopt.tables.validation.validate import PreparedChunk, Validator
from perishopt.tables.writers import unescape_formula


class InputTable:
    """A user's table. Opening it raises any fault of the whole, before any row is solved."""

    def __init__(
        self,
        data: Any,
        model: ModelLike | None,
        options: ReadOptions,
        overrides: Sequence[Override],
        warn: Warn,
        also_read: Sequence[str] = (),
        schema: Schema | None = None,
        *,
        known: KnownColumns,
    ) -> None:
        """Open and survey a table.

        Args:
            data: A path, a table from Python, or a Source that the caller has opened.
            model: The model for rows that name none.
            options: How to read a file.
            overrides: The columns that are set or swept.
            warn: Receives a warning about input that may not mean what its author meant.
            also_read: Columns that the caller reads, though no model may.
            schema: The command's own columns. With one, the rows need no model, and come as
                Records of those columns.
            known: The columns that other commands read and write.
        """
        self.schema = schema
        self.known = known
        self._also_read = {key(name).lower() for name in also_read}
        self._warned: list[str] = []
        self._warn = warn
        self.options = options
        self.catalog = Catalog(model)
        self._vocabulary = Vocabulary(self.catalog, schema)
        self.default = self.catalog.default
        self.frame: Any = None  # The caller's DataFrame. It is None if the table is a file.
        with ExitStack() as scratch:
            self.source = self._read(data, scratch)
            self._examine(overrides)
            self.column_warnings = self._warned[len(self.layout_warnings) :]
            self._scratch = scratch.pop_all()

    def _examine(self, overrides: Sequence[Override]) -> None:
        self.overrides = [parse_override(o, self._vocabulary.meaning(o.name)) for o in overrides]
        self._header = [*self.source.header, *(override.name for override in overrides)]
        self._refuse_repeats()

        mark = stated_mark(self.options.decimal)
        is_open = not mark or self.options.is_shared
        found = survey(self.source, self._vocabulary, self._model_column(), vote=is_open)
        # These concern the file's encoding and layout, and the later ones its columns.
        self.layout_warnings = list(self._warned)
        self._accented = found.accented
        # The survey keeps its first chunk. Where that is the whole table, it is not read again.
        is_held = len(found.first.lines) == found.rows
        self._chunks = partial(_split_chunk, found.first) if is_held else self.source.chunks
        self._whole: list[PreparedChunk] | None = None
        models = self._find_models(found.models)
        named = [ref for ref in models if ref]
        self.refs = [] if self.schema else named  # The models that solve the rows.
        self._schemas = self._schemas_of(models)
        if is_open:
            mark = self._find_decimal_mark(found, mark)
        assert mark is not None
        self.dialect = replace(self.source.dialect, decimal=mark)
        self.rows = self._count_rows(found.rows)

        results = result_columns(named)
        self.results = list(self.schema.results) if self.schema else results
        # The place in the source of each column that an earlier run wrote, by its plain name.
        header = self.source.header
        first = found.first.columns
        solvable = list(map(model_for, named))
        self.earlier = find_earlier_results(
            header, first, mark, solvable, results, self.known, self.warn
        )
        self._warn_of_earlier_options()
        inputs = self._choose_inputs(found)
        roles = roles_of(inputs, self._schemas)
        require_columns(roles)
        unread = [name for name in roles.unread if not self._is_read_by_caller(name)]
        warn_of_unread(roles._replace(unread=unread), self._vocabulary, self.known, self.warn)
        self._refuse_uncalculated(inputs, roles, found)
        self.units = self._find_units(inputs, roles, found)
        self.totals = self._find_totals(found)
        self.origins = inputs.origins
        self.validator = self._build_validator(inputs, roles)
        kinds = list(roles.kinds)
        for k in self.validator.passed_on:
            kinds[k] = "list"
        self.inputs = list(map(Column, self._output_names(inputs), kinds))
        # `restated` maps each input that the command also writes as a result to its place. Such a
        # column is written only as the result. `echoed` holds the places of all the other inputs.
        again = {column.name for column in self.schema.results} if self.schema else ()
        read = (pair for found in roles.meanings.values() for pair in found.items())
        self.restated = {m.name: places[0] for m, places in read if m.name in again}
        self.echoed = [k for k in range(len(self.inputs)) if k not in self.restated.values()]
        # Our CSV files put an apostrophe before a formula, and a spreadsheet may have kept it.
        is_ours = self.earlier or self.validator.is_estimated
        is_escaped = self.source.place == "line" or (is_ours and self.frame is None)
        self._escaped = [k for k, i in enumerate(self.origins) if is_escaped and i in found.escaped]

    def _warn_of_earlier_options(self) -> None:
        """Warn if the table holds results of an aim or limits that this run does not apply."""
        columns = [name for name in (RUN_AIM, RUN_LIMITS, SECOND_AIM) if name in self.earlier]
        if lost := [name for name in columns if not self._is_read_by_caller(name)]:
            self.warn(
                f"The table's results were found under its {join_words(lost)}, which this run "
                "does not apply: each row is solved afresh."
            )

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.append(message)
            self._warn(message)

    def close(self) -> None:
        self._scratch.close()

    @property
    def swept(self) -> list[int]:
        """The places of the swept columns among the inputs."""
        width = len(self.source.header)
        return [self.origins.index(i) for i, o in enumerate(self.overrides, width) if o.swept]

    def is_read_from(self, path: Path) -> bool:
        if self.source.name == "standard input":  # As in: solve - -o a.csv < a.csv
            return os.path.samestat(os.fstat(0), path.stat())
        return self.source.path is not None and path.samefile(self.source.path)

    def has_accents(self) -> bool:
        """Whether any text that reaches the output is more than ASCII."""
        typed = (str(v) for o in self.overrides if o.values.dtype == object for v in o.values)
        return self._accented or not "".join([*self._header, *typed]).isascii()

    def include_discontinued(self, lines: list[int]) -> None:
        """Read the rows on these lines from now on, though they say that they are discontinued."""
        if lines:
            self.validator.back_on_sale = lines
            self._whole = None

    def prepare_chunks(self, size: int) -> Iterator[PreparedChunk]:
        """Yield the validated rows, `size` at a time. A table of one chunk is validated once."""
        if size < self.rows:
            return self._validate_chunks(size)
        if self._whole is None:
            self._whole = list(self._validate_chunks(size))
        return iter(self._whole)

    def _validate_chunks(self, size: int) -> Iterator[PreparedChunk]:
        for chunk in cross_with_overrides(self._chunks, self.overrides, size):
            columns = [chunk.columns[i] for i in self.origins]
            for k in self._escaped:
                columns[k] = _unescape_column(columns[k])
            yield self.validator.prepare(chunk._replace(columns=columns))

    def _read(self, data: Any, scratch: ExitStack) -> Source:
        if isinstance(data, Source):  # The caller has opened it, and keeps its scratch files.
            if data.path:
                self.default = self.default or self.catalog.find(Path(data.name).stem)
            return data
        if isinstance(data, str | os.PathLike):
            self.default = self.default or self.catalog.find(Path(data).stem)
            return read_file(data, self.options, self._vocabulary.knows, self.warn, scratch)
        # This loads pandas.
        from perishopt.tables.formats.frames import as_frame, read_frame, tidy_header

        frame = as_frame(data, self._vocabulary.knows, self.warn, self._vocabulary.is_list)
        self.frame, units = tidy_header(frame, self._vocabulary.knows)
        return replace(read_frame(self.frame), units=units)

    def _find_decimal_mark(self, found: Survey, stated: str | None) -> str:
        """Go by the cells. A mark that may be meant for another file only settles a doubt."""
        try:
            return found.vote.mark(self.source.dialect.delimiter == ",")
        except InputError:
            if stated is None:
                raise
            return stated

    def _refuse_repeats(self) -> None:
        header = self.source.header
        if len(header) > limits.COLUMNS:
            raise InputError(f"{self.source.name} is over the limit of {limits.COLUMNS:,} columns.")
        for names in (header, [override.name for override in self.overrides]):
            counts = Counter("model" if is_model_column(n) else n for n in names if n)
            if repeated := [quote(name) for name, count in counts.items() if count > 1]:
                raise InputError(f"The column {join_words(repeated)} is given more than once.")

    def _model_column(self) -> int | None:
        """Find the place of the source's column of models."""
        return next((i for i, n in enumerate(self.source.header) if is_model_column(n)), None)

    def _find_models(self, named: set[str]) -> list[ModelRef | None]:
        """Find the models that the rows use, given the names in them. None stands for no model."""
        if not (self.schema or self.default or any(map(is_model_column, self._header))):
            raise InputError(self._no_model_message())
        for override in self.overrides:
            if is_model_column(override.name):
                named = {self.catalog.require(str(name)).name for name in override.values}
        used = {self.catalog.find(name) if name else self.default for name in named or {""}}
        if self.catalog.default and self.catalog.default not in used:
            self.warn(f"Every row names its own model, so {self.catalog.default.name} is not used.")
        return [ref for ref in (*self.catalog.refs, None) if ref in used]

    def _schemas_of(self, models: Sequence[ModelRef | None]) -> list[Schema]:
        if self.schema:
            return [replace(self.schema, ref=ref) for ref in models]
        return [schema_for(ref) for ref in models if ref]

    def _no_model_message(self) -> str:
        if not any(map(self._vocabulary.knows, self._header)):
            return (
                f"{self.source.name} has no header that names a model's columns. "
                "`perishopt template MODEL` writes a file to start from."
            )
        typo = nearest("model", self._header, cutoff=TYPO)
        advice = f"Is {quote(typo)} meant to be model?" if typo else "Add one, or use --model."
        names = join_words((ref.name for ref in self.catalog.refs), "or")
        return f"{self.source.name} has no model column to say {names}. {advice}"

    def _count_rows(self, source_rows: int) -> int:
        """Count the rows that come out, once the sweeps have multiplied them."""
        rows = source_rows * grid_size(self.overrides)
        if any(override.swept for override in self.overrides):
            check_size(rows)
        if not source_rows and self.frame is None:
            raise InputError(f"{self.source.name} has a header but no scenarios.")
        return rows

    def _choose_inputs(self, found: Survey) -> Inputs:
        header = self.source.header
        # A command may follow an earlier run's results, as `simulate` follows a rule.
        declared = {m.name for m in self.schema.columns.spellings.values()} if self.schema else ()
        read = {i: name for name, i in self.earlier.items() if name in declared}
        dropped = set(self.earlier.values()) - read.keys()
        # Beside result_NAME, NAME is the user's own.
        aliases = {i: "" for i, name in enumerate(header) if name in read.values()} | read
        aliases |= dict.fromkeys(self._find_own_surplus(found), "")
        kept = [name for i, name in enumerate(header) if i not in dropped]
        kept += [
            override.name for override in self.overrides if self._is_read_by_caller(override.name)
        ]
        check_new_labels(
            kept, self.overrides, self._schemas, self._vocabulary, self.known, self.warn
        )
        return apply_overrides(self.source, dropped, aliases, self.overrides, self._schemas)

    def _find_own_surplus(self, found: Survey) -> Iterator[int]:
        """Find a `surplus` column whose cells show that it is the user's own, and no setting."""
        choices = [surplus_choice(load(ref)) for ref in self.refs]
        if not choices or None in choices or SURPLUS in (o.name for o in self.overrides):
            return
        words = {word for choice in choices if choice for word in choice.values}
        meanings = [self._vocabulary.meaning(name) for name in self._header]
        could_act = any(meaning and meaning.name in ORDER_RULES for meaning in meanings)
        for i, cells in enumerate(found.first.columns):
            if meanings[i] == Meaning(SURPLUS, "word"):
                typed = {clean_cell(cell).lower() for cell in cells.tolist()} - {""}
                are_numbers = all(any(map(str.isdigit, text)) for text in typed)
                if typed and not typed & words and (are_numbers or not could_act):
                    yield i

    def _output_names(self, inputs: Inputs) -> list[str]:
        """Name the inputs in the output, renaming any that clash with a first-release result."""
        taken = [column.name for column in self.results]
        taken = [name for name in taken if name in RESULTS] if self.schema else [*RESULTS, *taken]
        return output_names(inputs.header, taken)

    def _is_read_by_caller(self, name: str) -> bool:
        return key(name).lower() in self._also_read

    def _refuse_uncalculated(self, inputs: Inputs, roles: Roles, found: Survey) -> None:
        read = (
            k for k, n in enumerate(inputs.header) if k in roles.units or self._is_read_by_caller(n)
        )
        names = [inputs.header[k] for k in read if inputs.origins[k] in found.uncalculated]
        if names:
            raise InputError(
                f"The formulas for {join_words(names)} in {self.source.name} were "
                "never calculated. Open the workbook, recalculate it and save it again."
            )

    def _find_totals(self, found: Survey) -> list[int]:
        """Find the lines of the rows that seem to sum up others."""
        mark = self.dialect.decimal
        totals = totals_among(found.labelled, found.first, found.numeric, found.rows, mark)
        if totals:
            self.warn(totals_warning(totals, self.source.place))
        return [total.line for total in totals]

    def _find_units(self, inputs: Inputs, roles: Roles, found: Survey) -> Units:
        sample = [*found.first.columns, *(override.values[:1] for override in self.overrides)]
        stated = stated_units(inputs, roles, sample)
        for warning in unit_warnings(stated):
            self.warn(warning)
        return units_in(stated)

    def _build_validator(self, inputs: Inputs, roles: Roles) -> Validator:
        mark = self.dialect.decimal
        evidence = evidence_columns(inputs, self._schemas)
        return Validator(
            header=inputs.header,
            kinds=roles.kinds,
            meanings=roles.meanings,
            per_cent=per_cent_columns(inputs, roles),
            watched=watched_columns(inputs, roles, self._vocabulary),
            model_column=roles.model_column,
            catalog=self.catalog,
            default=self.default,
            decimal=mark,
            place=self.source.place,
            warn=self.warn,
            evidence={k: "." if inputs.is_override(k) else mark for k in evidence},
            passed_on=passed_on_columns(inputs, roles, self.known) if mark == "," else [],
            estimates=self.known.estimates,
            earlier_results=[k for k, i in enumerate(inputs.origins) if i in self.earlier.values()],
            overridden=list(filter(inputs.is_override, range(len(inputs.header)))),
        )


def _split_chunk(whole: Chunk, size: int) -> Iterator[Chunk]:
    for first in range(0, len(whole.lines), size):
        rows = slice(first, first + size)
        faults = {row - first: why for row, why in whole.faults.items() if 0 <= row - first < size}
        yield Chunk([column[rows].copy() for column in whole.columns], whole.lines[rows], faults)


def _unescape_column(column: Any) -> Any:
    """Undo the apostrophe that kept a cell of a CSV file from being a formula."""
    cells = column.tolist() if column.dtype == object else []
    return (
        objects([unescape_formula(c) if isinstance(c, str) else c for c in cells])
        if cells
        else column
    )


def one_scenario(
    data: Any,
    model: ModelLike | None,
    warn: Warn,
    strict: bool = False,
    *,
    known: KnownColumns,
) -> RowGroup:
    """Validate a table that holds one scenario. If `strict`, it may hold nothing else."""
    if strict and model is not None:
        _refuse_unknown(data, model)
    return _only_row(InputTable(data, model, ReadOptions(), [], warn, known=known))


def one_record(data: Any, schema: Schema, warn: Warn, *, known: KnownColumns) -> dict[str, Any]:
    """Validate a table that holds one row of a command's Schema."""
    table = InputTable(data, None, ReadOptions(), [], warn, schema=schema, known=known)
    return next(_only_row(table).each())


def _only_row(table: InputTable) -> Any:
    with closing(table):
        if table.rows != 1:
            raise InputError(f"Expected one scenario, but there are {table.rows}.")
        (chunk,) = table.prepare_chunks(1)
    if chunk.faults:
        raise InputError(chunk.faults[0])
    return chunk.groups[0]


def _refuse_unknown(parameters: Mapping[str, Any], model: ModelLike) -> None:
    ref = model_ref(model)
    columns = columns_of(load(ref))
    for name in parameters:
        if not columns.meaning(name):
            valid = dict.fromkeys(meaning.name for meaning in columns.spellings.values())
            raise InputError(
                f"{ref.name} has no parameter {quote(name)}. {suggestion(name, valid)}"
            )
