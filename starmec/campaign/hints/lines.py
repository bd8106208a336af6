"""Finding the lines of a file that need correcting, and saying how."""

import re
import tomllib
from collections.abc import Iterator

from starmec.campaign.hints.scanning import STRING, is_open, plain, split_comment
from starmec.campaign.hints.values import is_misread_path, is_toml, pair

_MOST_CORRECTIONS = 12
_LONGEST_STATEMENT = 40  # lines
_LONGEST_LINE = 2000


def failing_line(error: tomllib.TOMLDecodeError, lines: list[str]) -> int:
    """The index of the line that the parser stopped at."""
    place = re.search(r"at line (\d+)", str(error))
    return int(place[1]) - 1 if place else max(i for i, line in enumerate(lines) if line.strip() or not i)


def misread_line(lines: list[str]) -> int | None:
    """The first line that is TOML by accident: 10:10:50 is a time of day, and a path can hold an escape."""
    for index, line in enumerate(lines):
        code = split_comment(line[:_LONGEST_LINE])[0]
        has_time = re.search(r"\d\d:\d\d", re.sub(STRING, "", code))
        if has_time or any(map(is_misread_path, re.findall(STRING, code))):
            return index
    return None


def advice(lines: list[str]) -> str:
    """The end of an error message: the file's faulty lines as they should be, as far as that can be told."""
    shown = [f"\n  line {index + 1}:  {text}" for index, text in _corrections(list(lines))]
    return "\nWrite instead:" + "".join(shown) if shown else ""


def _corrections(lines: list[str]) -> Iterator[tuple[int, str]]:
    for _ in range(_MOST_CORRECTIONS):
        if (index := _first_fault(lines)) is None or (start := _start_of_statement(lines, index)) is None:
            return
        code, comment, end = _statement(lines, start)
        corrected = _corrected(code, comment)
        if not corrected or [corrected] == [line.strip() for line in lines[start:end]]:
            return
        yield start, corrected + _alternative(code)
        lines[start:end] = [corrected] + [""] * (end - start - 1)


def _first_fault(lines: list[str]) -> int | None:
    try:
        tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        index = failing_line(error, lines)
        earlier = misread_line(lines[:index])
        return index if earlier is None else earlier
    except (ValueError, RecursionError):
        return None
    return misread_line(lines)


def _start_of_statement(lines: list[str], index: int) -> int | None:
    earlier = range(index, max(index - _LONGEST_STATEMENT, -1), -1)
    return next((start for start in earlier if is_toml("\n".join(lines[:start]))), None)


def _statement(lines: list[str], start: int) -> tuple[str, str | None, int]:
    """Its code with the lines joined, its last comment, and the index of the line after it."""
    code = ""
    for end, line in enumerate(lines[start : start + _LONGEST_STATEMENT], start + 1):
        part, comment = split_comment(plain(line[:_LONGEST_LINE]))
        code = f"{code} {part.removesuffix('...')}".strip()
        if len(code) >= _LONGEST_LINE // 2:
            break
        if not (part.endswith("...") or is_open(code)):
            return code, comment, end
    return "", None, start + 1


def _corrected(code: str, comment: str | None) -> str | None:
    code = code.rstrip(";, ")
    try:
        text = code if not code or code.startswith("[") else pair(code)
    except (ValueError, RecursionError):
        return None
    if comment is not None:
        text = f"{text}  # {comment}".strip()
    return text if is_toml(text) and text.isprintable() else None


def _alternative(code: str) -> str:
    if found := re.search(r"=\s*([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)[;\s]*$", code):
        return f"   (or {found[1]}.{found[2]}, if that is one number)"
    if paths := [string for string in re.findall(STRING, code) if string.startswith('"') and "\\" in string]:
        return f"   (or '{paths[0][1:-1]}': single quotes keep backslashes)"
    return ""
