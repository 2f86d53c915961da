"""Opening a file or standard input. Slow libraries load only for the formats that need them."""

import os
import re
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

from perishopt.common.errors import InputError, nearest, quote
from perishopt.common.paths import scratch_file
from perishopt.tables.formats.text import CONTROL_BYTES, read_text
from perishopt.tables.source import Known, ReadOptions, Source, Warn

_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
}
# Many programs export these under the name .xls. The first pattern that is found decides.
_MARKUP = {
    rb"urn:schemas-microsoft-com:office:spreadsheet": "an Excel 2003 XML spreadsheet",
    rb"urn:oasis:names:tc:opendocument": "an OpenDocument file (.fods)",
    rb"<(?:!doctype html|html|head|meta|body|table|div|style)\b|^mime-version:": (
        "a web page (HTML), whatever its name says"
    ),
    rb"^<\?xml": "an XML document",
}


def read_file(
    given: str | os.PathLike[str],
    options: ReadOptions,
    known: Known,
    warn: Warn,
    scratch: ExitStack,
) -> Source:
    name = "standard input" if given == "-" else os.fspath(given)
    if "\0" in name or ("\n" in name and not os.path.exists(name)):
        raise InputError(f"Expected the path of a file, not text such as {quote(name)}.")
    try:
        path = _rereadable_path(given, scratch)
        with path.open("rb") as file:
            head = file.read(4096)
        if kind := _unreadable_kind(head):
            raise InputError(f"{name} is {kind}. Save it as .xlsx or CSV.")
        if head.startswith(b"PK\x03\x04"):
            from perishopt.tables.formats.workbook import read_workbook

            source = read_workbook(path, name, options.sheet, known, warn, scratch_file(scratch))
        elif options.sheet is not None:
            raise InputError(
                f"{name} is not a workbook, so it has no sheet {quote(options.sheet)}."
            )
        elif _is_parquet(head, name):
            from perishopt.tables.formats.parquet_file import read_parquet

            source = read_parquet(path, name)
        elif name.lower().endswith(".json"):
            from perishopt.tables.formats.json_file import read_json

            source = read_json(path, name)
        else:
            source = read_text(path, name, options, known, warn)
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror or error}.{_suggest_similar_file(Path(name))}"
        ) from None
    source.path = path
    return source


def _is_parquet(head: bytes, name: str) -> bool:
    """Whether a file is Parquet, whole or damaged. Text may start with the same four letters."""
    is_named = head.startswith(b"PAR1") or name.lower().endswith(".parquet")
    return is_named and bool(CONTROL_BYTES.search(head))


def _unreadable_kind(head: bytes) -> str:
    """Name the file's format if spreadsheets open it and perishopt does not, or else return ""."""
    kinds = [kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)]
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").lower()
    if text.startswith((b"<", b"mime-version:")):
        kinds += [kind for pattern, kind in _MARKUP.items() if re.search(pattern, text)]
    return kinds[0] if kinds else ""


def _rereadable_path(given: str | os.PathLike[str], scratch: ExitStack) -> Path:
    """Return the file's path, or copy a pipe to a file: the table is read more than once."""
    if given != "-" and (Path(given).is_file() or not Path(given).exists()):
        return Path(given)
    path = scratch_file(scratch)
    with path.open("wb") as copy:
        if given == "-":
            shutil.copyfileobj(sys.stdin.buffer, copy)
        elif Path(given).is_char_device():
            raise InputError(f"{given} is a device, not a table.")
        else:
            with open(given, "rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return path


def _suggest_similar_file(path: Path) -> str:
    try:
        others = [] if path.exists() else os.listdir(path.parent)
    except OSError:
        return ""
    match = nearest(path.name, others, cutoff=0.75)
    return f" Did you mean {path.with_name(match)}?" if match else ""
