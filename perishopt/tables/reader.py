"""Opening a file or standard input. Slow libraries load only for the formats that need them."""

import os
import shutil
import sys
from pathlib import Path

from perishopt.common.errors import InputError, nearest, quoted
from perishopt.tables.source import Known, ReadOptions, Source, Warn
from perishopt.tables.text import read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_file(
    given: str | os.PathLike[str], options: ReadOptions, known: Known, warn: Warn, scratch: Path
) -> Source:
    name = "standard input" if given == "-" else os.fspath(given)
    try:
        path = _rereadable(given, scratch)
        with path.open("rb") as file:
            head = file.read(64)
        if head.startswith(_OLD_EXCEL):
            raise InputError(f"{name} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
        if head.startswith(b"PK\x03\x04"):
            from perishopt.tables.workbook import read_workbook

            source = read_workbook(path, name, options.sheet, known, warn, scratch / "sheet")
        elif options.sheet is not None:
            raise InputError(
                f"{name} is not a workbook, so it has no sheet {quoted(options.sheet)}."
            )
        elif head.startswith(b"PAR1"):
            from perishopt.tables.frames import read_parquet

            source = read_parquet(path, name)
        elif name.lower().endswith(".json"):
            from perishopt.tables.frames import read_json

            source = read_json(path, name)
        else:
            source = read_text(path, name, options, known, warn)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.{_similar(Path(name))}") from None
    source.path = path
    return source


def _rereadable(given: str | os.PathLike[str], scratch: Path) -> Path:
    """The file, or a copy of a pipe: the decimal mark takes a pass of its own."""
    if given != "-" and (Path(given).is_file() or not Path(given).exists()):
        return Path(given)
    with (scratch / "input").open("wb") as copy:
        if given == "-":
            shutil.copyfileobj(sys.stdin.buffer, copy)
        elif Path(given).is_char_device():
            raise InputError(f"{given} is a device, not a table.")
        else:
            with open(given, "rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return scratch / "input"


def _similar(path: Path) -> str:
    if path.exists() or not path.parent.is_dir():
        return ""
    match = nearest(path.name, (other.name for other in path.parent.iterdir()), cutoff=0.75)
    return f" Did you mean {path.with_name(match)}?" if match else ""
