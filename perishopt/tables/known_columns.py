"""What the reader must know of the columns that other commands read and write.

Any command's results are valid input to any other command. So the reader has to drop results
that have gone stale, and has to carry inputs that are meant for a later command. It lies below
those commands, so each of them declares its columns in its own layer with these types, and
whoever opens a table hands the declarations down as one `KnownColumns`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from perishopt.tables.source import Column


class ResultLayout(NamedTuple):
    """The results of a command that writes columns of its own instead of those of `solve`."""

    columns: tuple[Column, ...]
    # These are names that no user would choose. A table with several of them holds results,
    # whatever its cells.
    distinctive: tuple[str, ...] = ()
    # A shop's own sheet may well have these names, so they are no evidence of results.
    everyday: tuple[str, ...] = ()


class ExtraColumn(NamedTuple):
    """A result that a command adds among the later results of `solve`."""

    column: Column
    after: str | None = None  # The result that it follows. By default, it comes last.
    names_limited_results: bool = False  # Its cells name results that a limit may have made round.


class StepColumns(NamedTuple):
    """The columns of a study that moves one parameter at a time."""

    parameter: str  # The parameter that a row moves.
    change: str  # How far it moves.
    value: str  # Its value after the move.
    change_prefix: str  # This prefix and a result's name head the change in that result.

    @property
    def names(self) -> tuple[str, str, str]:
        return self.parameter, self.change, self.value


class EstimateColumns(NamedTuple):
    """The columns of a sheet whose parameters were estimated from sales."""

    # This column marks such a sheet. A row that says `discontinued` there is not solved.
    status: str
    for_later_commands: tuple[str, ...]  # In such a sheet, these inputs draw no warning.


class TypesetColumns(NamedTuple):
    """How a table for a paper treats a command's columns. Each field holds regular expressions."""

    details: tuple[str, ...] = ()  # These columns go in a table that the author may leave out.
    sentences: tuple[str, ...] = ()  # These columns hold prose.
    omitted: tuple[str, ...] = ()  # These columns are left out: only a program can read them.


@dataclass(frozen=True)
class KnownColumns:
    """The columns of the commands above the reader. By default, only `solve`'s are known.

    Attributes:
        layouts: The results of each command that writes its own.
        extras: Results that commands add among those of `solve`.
        appendices: Groups of results that a command writes together, after all of `solve`'s.
        steps: The columns of a study that moves parameters.
        estimates: The columns of a sheet of estimated parameters.
        settings: Inputs that only some commands read, each with a clause that names those
            commands. Any other command carries such a column, and warns that it has no effect.
        lookalikes: Columns that no command reads, though their author means them to act. Each key
            is a pattern for a whole header, in lower case and without separators. Its value is a
            sentence that says what to write instead.
        state: Inputs that describe today. Nobody expects them to act on a policy, so other
            commands carry them without a warning.
        labels: Columns that only say whose a row is, so that --set adds them without a warning.
        typesetting: How a table for a paper treats these commands' columns.
    """

    layouts: tuple[ResultLayout, ...] = ()
    extras: tuple[ExtraColumn, ...] = ()
    appendices: tuple[tuple[Column, ...], ...] = ()
    steps: StepColumns | None = None
    estimates: EstimateColumns | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    lookalikes: Mapping[str, str] = field(default_factory=dict)
    state: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    typesetting: TypesetColumns = field(default_factory=TypesetColumns)
