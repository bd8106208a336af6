"""Reading TOML as editors save it."""

import codecs
import datetime
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from starmec.campaign.hints.lines import advice, failing_line, misread_line
from starmec.campaign.hints.values import is_misread_path
from starmec.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_LARGEST_BYTES = 64 * 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Bytes of an unknown code page pass in comments, and nowhere else."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if len(raw) > _LARGEST_BYTES:
        raise InputError("is too large to be a TOML file of settings")
    lines = re.split(r"\r\n|\r|\n", _decode(raw).rstrip("\x1a"))
    try:
        tables = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        line = _shown(lines[failing_line(error, lines)])
        raise InputError(f"is not valid TOML: {error}: {line}{advice(lines)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError("is not valid TOML: a value is too long or too deeply nested") from error
    for value in _leaves(tables):
        if isinstance(value, str) and (undecoded := _UNDECODED.search(value)):
            numbers = [n for n, line in enumerate(lines, 1) if undecoded.group() in line]
            # The same byte may stand in a comment too.
            number = min(numbers, key=lambda n: undecoded.group() not in lines[n - 1].split("#")[0])
            raise InputError(f"line {number} has a character that is not UTF-8; save the file as UTF-8")
        if (reading := _misreading(value)) and (index := misread_line(lines)) is not None:
            raise InputError(f"line {index + 1}: TOML reads {reading}: {_shown(lines[index])}{advice(lines)}")
    return tables


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding is None:
        return raw.decode("utf-8", "surrogateescape").lstrip("\ufeff")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"is not text: it starts like {encoding} but breaks at byte {error.start}"
        ) from error


def _shown(line: str) -> str:
    line = line[:120].strip(" \t")
    if line.isascii():
        return line if line.isprintable() else ascii(line)
    return f"{line!a} (look for curly quotes, long dashes or non-breaking spaces)"


def _misreading(value: Any) -> str | None:
    """What TOML made of a value, if that may not be what was meant."""
    if isinstance(value, datetime.time):
        return "this as a time of day"
    if isinstance(value, str) and is_misread_path(json.dumps(value, ensure_ascii=False)):
        return "a backslash and the letter after it as one character"
    return None


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value]
