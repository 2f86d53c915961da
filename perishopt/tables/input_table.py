"""A table of scenarios, surveyed as a whole and then validated chunk by chunk."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.common import limits
from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, listed, nearest, quoted
from perishopt.common.rules import Rule
from perishopt.common.spelling import in_percent, key
from perishopt.models.catalog import Catalog, ModelRef, load
from perishopt.models.columns import RESULTS, columns_of
from perishopt.tables.header import (
    Vocabulary,
    earlier_results,
    meanings_for,
    missing_columns,
    output_names,
    result_columns,
    warn_of_typo,
)
from perishopt.tables.numbers import DecimalVote, cleaned, list_items, parse
from perishopt.tables.overrides import Override, check_size, crossed, grid_size
from perishopt.tables.reader import read_file
from perishopt.tables.source import Column, ColumnKind, ReadOptions, Source, Warn
from perishopt.tables.validate import Prepared, Validator

_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ",", ".": ".", ",": ","}


class InputTable:
    """Anything wrong with the table as a whole is raised here, before any row is solved."""

    def __init__(
        self,
        data: Any,
        model: str | os.PathLike[str] | None,
        options: ReadOptions,
        overrides: Sequence[Override],
        warn: Warn,
    ) -> None:
        self._warned: set[str] = set()
        self._warn, self.options = warn, options
        self._scratch = tempfile.TemporaryDirectory(prefix="perishopt-")
        self.catalog = Catalog(model)
        self._vocabulary = Vocabulary(self.catalog)
        self.default = self.catalog.default
        self.frame = None
        if isinstance(data, str | os.PathLike):
            scratch = Path(self._scratch.name)
            self.source: Source = read_file(
                data, options, self._vocabulary.knows, self.warn, scratch
            )
            self.default = self.default or self.catalog.find(Path(data).stem)
        else:
            from perishopt.tables.frames import as_frame, read_frame  # Loads pandas.

            self.frame = as_frame(data, self._vocabulary.is_list)
            self.source = read_frame(self.frame)
        self.overrides = [self._parsed(override) for override in overrides]
        self._header = [*self.source.header, *(override.name for override in overrides)]
        self._refuse_repeats()

        model_columns = [i for i, name in enumerate(self._header) if key(name).lower() == "model"]
        self._model_column = model_columns[-1] if model_columns else None
        rows, self.refs, decimal = self._survey(options.decimal)
        if self.catalog.default and self.catalog.default not in self.refs:
            self.warn(f"Every row names its own model, so {self.catalog.default.name} is not used.")
        self.rows = rows * grid_size(overrides)
        if any(override.swept for override in overrides):
            check_size(self.rows)
        if not rows and self.frame is None:
            raise InputError(f"{self.source.name} has a header but no scenarios.")
        self.dialect = replace(self.source.dialect, decimal=decimal)
        self.results = result_columns(self.refs)
        self._lay_out()

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._warn(message)

    def close(self) -> None:
        self._scratch.cleanup()

    @property
    def swept(self) -> list[int]:
        """The places of the swept columns among the inputs."""
        width = len(self.source.header)
        return [self.origins.index(i) for i, o in enumerate(self.overrides, width) if o.swept]

    def is_read_from(self, path: Path) -> bool:
        if self.source.name == "standard input":  # As in: solve - -o a.csv < a.csv
            return os.path.samestat(os.fstat(0), path.stat())
        return self.source.path is not None and path.samefile(self.source.path)

    def accented(self) -> bool:
        """Whether any text that reaches the output is more than ASCII."""
        typed = (str(v) for o in self.overrides if o.values.dtype == object for v in o.values)
        return self._accented or not "".join([*self._header, *typed]).isascii()

    def prepared(self, size: int) -> Iterator[Prepared]:
        for chunk in crossed(self.source, self.overrides, size):
            columns = [chunk.columns[i] for i in self.origins]
            if self._from_results:
                columns = [_unguarded(column) for column in columns]
            yield self.validator.prepare(chunk._replace(columns=columns))

    def _parsed(self, override: Override) -> Override:
        """The call's numbers are read now: they do not follow the file's decimal mark."""
        meaning = self._vocabulary.meaning(override.name)
        if meaning is None or meaning.kind == "word" or override.values.dtype != object:
            return override

        def number(value: Any) -> float:
            as_point, as_comma = parse(value, "."), parse(value, ",")
            if as_point is not None and ("," not in str(value) or as_comma is None):
                return as_point
            if as_point is None and as_comma is not None:
                return as_comma
            raise InputError(
                f"{override.name} is set to {quoted(value)}, which is not a clear number."
            )

        if meaning.kind == "list":
            lists = [[number(item) for item in list_items(value)] for value in override.values]
            return override._replace(values=objects(lists))
        return override._replace(values=np.array([number(value) for value in override.values]))

    def _refuse_repeats(self) -> None:
        header = self.source.header
        if len(header) > limits.COLUMNS:
            raise InputError(f"{self.source.name} is over the limit of {limits.COLUMNS:,} columns.")
        for names in (header, [override.name for override in self.overrides]):
            counts = Counter("model" if key(n).lower() == "model" else n for n in names if n)
            if repeated := [quoted(name) for name, count in counts.items() if count > 1]:
                raise InputError(f"The column {listed(repeated)} is given more than once.")

    def _survey(self, decimal: str | None) -> tuple[int, list[ModelRef], str]:
        """One pass for the number of rows, the models, and the decimal mark."""
        if decimal is not None and decimal.lower() not in _DECIMAL_NAMES:
            raise InputError(f"The decimal mark must be . or , and not {quoted(decimal)}.")
        source, vote, rows = self.source, DecimalVote(), 0
        width = len(source.header)
        numeric = [
            i
            for i, name in enumerate(source.header)
            if getattr(self._vocabulary.meaning(name), "kind", "word") != "word"
            or (name == "profit" and "solver" in source.header)
        ]
        names: set[str] = set()
        self._accented = False
        for chunk in source.chunks(max(1, 100_000 // max(width, 1))):
            rows += len(chunk.lines)
            self._accented = self._accented or not all(map(_is_ascii, chunk.columns))
            if self._model_column is not None and self._model_column < width:
                names |= set(map(cleaned, set(map(_hashable, chunk.columns[self._model_column]))))
            for row, line in enumerate(chunk.lines.tolist()):
                if decimal or vote.settled:
                    break
                for i in numeric if row not in chunk.faults else ():
                    cell, name = chunk.columns[i][row], source.header[i]
                    if isinstance(cell, str) and ("." in cell or "," in cell):
                        for item in list_items(cell) if self._vocabulary.is_list(name) else (cell,):
                            vote.count(item, f"{source.place} {line}", name)

        if self._model_column is not None and self._model_column >= width:
            chosen = self.overrides[self._model_column - width].values
            names = {self.catalog.require(str(name)).name for name in chosen}
        refs = {self.catalog.find(name) if name else self.default for name in names or {""}}
        if self._model_column is None and not self.default:
            raise InputError(self._no_model())
        mark = (
            _DECIMAL_NAMES[decimal.lower()]
            if decimal
            else vote.mark(source.dialect.delimiter == ",")
        )
        return rows, [ref for ref in self.catalog.refs if ref in refs], mark

    def _no_model(self) -> str:
        if not any(map(self._vocabulary.knows, self._header)):
            return (
                f"{self.source.name} has no header that names a model's columns. "
                "`perishopt template MODEL` writes a file to start from."
            )
        typo = nearest("model", self._header, cutoff=0.75)
        advice = f"Is {quoted(typo)} meant to be model?" if typo else "Add one, or use --model."
        names = listed((ref.name for ref in self.catalog.refs), "or")
        return f"{self.source.name} has no model column to say {names}. {advice}"

    def _lay_out(self) -> None:
        """Decide the output's input columns, where each comes from, and who reads it."""
        width, models = len(self.source.header), [columns_of(load(ref)) for ref in self.refs]
        dropped = earlier_results(self.source.header, self.refs)
        self._from_results = bool(dropped) and self.frame is None
        self.origins = [i for i in range(width) if i not in dropped]
        header = [self._header[i] for i in self.origins]

        def sense(name: str) -> Any:
            meanings = [columns.meaning(name) for columns in models]
            return meanings if any(meanings) else key(name).lower()

        for origin, override in enumerate(self.overrides, width):
            same = [k for k, name in enumerate(header) if sense(name) == sense(override.name)]
            if same and self.origins[same[0]] >= width:
                raise InputError(f"{header[same[0]]} is set or swept more than once.")
            if same:
                self.origins[same[0]] = origin
                header[same[0]] = override.name if in_percent(header[same[0]]) else header[same[0]]
                continue
            if self.refs and isinstance(sense(override.name), str) and origin != self._model_column:
                self._check_new_label(override)
            self.origins.append(origin)
            header.append(override.name)

        meanings = {ref: meanings_for(ref, header, range(len(header)), models) for ref in self.refs}
        for found in meanings.values():
            for meaning, places in found.items():
                found[meaning] = [k for k in places if self.origins[k] >= width] or places
        kinds: list[ColumnKind] = ["carried"] * len(header)
        read = {k: m for found in meanings.values() for m, places in found.items() for k in places}
        for k, meaning in read.items():
            kinds[k] = "carried" if meaning.kind == "word" else meaning.kind
        model_column = (
            None if self._model_column is None else self.origins.index(self._model_column)
        )

        unknown = [name for k, name in enumerate(header) if k not in read and k != model_column]
        present = {ref: {meaning.name for meaning in meanings[ref]} for ref in self.refs}
        lacking = {ref: missing_columns(ref, present[ref], unknown) for ref in self.refs}
        if lacking and all(lacking.values()):
            raise InputError(next(iter(lacking.values())))
        everywhere = set().union(*present.values(), () if model_column is None else ["model"])
        for name in unknown[:200]:
            if name and not self._vocabulary.knows(name):
                warn_of_typo(name, self.refs, everywhere, self.warn)

        taken = [*RESULTS, *(column.name for column in self.results)]
        self.inputs = list(map(Column, output_names(header, taken), kinds))
        watched = [
            k for k, name in enumerate(header) if k != model_column and self._vocabulary.knows(name)
        ]
        self.validator = Validator(
            header, kinds, meanings, watched, model_column, self.catalog, self.default,
            self.dialect.decimal, self.source.place, self.warn,
        )  # fmt: skip

    def _check_new_label(self, override: Override) -> None:
        """An override that no model reads is a typo, unless it plainly is just a label."""
        valid = {m.name for ref in self.refs for m in columns_of(load(ref)).spellings.values()}
        match = nearest(override.name, valid)
        if Rule.FIX.on(override.name) in valid:
            match = Rule.FIX.on(override.name)
        if match or override.swept or self._vocabulary.knows(override.name):
            advice = f"Did you mean {match}?" if match else "`perishopt models MODEL` lists them."
            names = listed(ref.name for ref in self.refs)
            raise InputError(f"{quoted(override.name)} is not a column of {names}. {advice}")
        self.warn(f"No model reads {quoted(override.name)}; it is only carried to the output.")


def _is_ascii(column: Any) -> bool:
    return column.dtype != object or "".join(map(str, column)).isascii()


def _hashable(cell: Any) -> Any:
    return cell if cell is None or isinstance(cell, str | float) else str(cell)


def _unguarded(column: Any) -> Any:
    """Undo the apostrophe that kept a cell of an earlier CSV result from being a formula."""
    if column.dtype != object:
        return column
    guarded = ("'=", "'+", "'-", "'@")
    return objects([c[1:] if isinstance(c, str) and c.startswith(guarded) else c for c in column])
