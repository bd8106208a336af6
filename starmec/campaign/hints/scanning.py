"""Cutting text that is almost TOML into its parts, minding quotes and brackets."""

import re
from collections.abc import Iterator

# A backslash does not hide a closing quote that ends the value, as in "C:\data\". An apostrophe that follows
# a bracket is MATLAB's transpose.
STRING = r""""(?:[^"\\\n]|\\(?!"\s*(?:[;,\]}#%]|$)).|\\)*+"|(?<![\w\])}])'[^'\n]*'"""
_COMMENT = re.compile(rf"{STRING}|(?P<mark>#+|(?<!\d)%+|%+(?=.)|(?<!\S)//+|^\s*;+|;(?=\s+[A-Za-z][^=\]]*$))")
_LOOKALIKES = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u2212\u2013\u2014\xa0\u3000\t\uff0c\uff1a\uff1d\xd7", '"""\'\'---   ,:=*'
)


def plain(line: str) -> str:
    """A line with the characters of a word processor replaced by those that they look like."""
    return line.translate(_LOOKALIKES)


def split_comment(line: str) -> tuple[str, str | None]:
    """A line's code, and the text of its comment if it has one."""
    for found in _COMMENT.finditer(line):
        if found["mark"]:
            return line[: found.start()].strip(), line[found.end() :].strip()
    return line.strip(), None


def _depths(text: str) -> Iterator[tuple[re.Match[str], int]]:
    """Each string or other character, with the number of brackets that are open after it."""
    depth = 0
    for found in re.finditer(rf"{STRING}|.", text, re.DOTALL):
        depth += (found[0] in ("[", "{", "(")) - (found[0] in ("]", "}", ")"))
        yield found, depth


def is_open(text: str) -> bool:
    """Whether a bracket is still to be closed."""
    return [0, *(depth for _, depth in _depths(text))][-1] > 0


def is_bracketed(text: str) -> bool:
    """Whether one pair of brackets encloses it all."""
    return len(text) > 1 and [found.start() for found, depth in _depths(text) if not depth] == [len(text) - 1]


def split_outside(text: str, separators: str) -> list[str]:
    """The parts between those separators that are outside all quotes and brackets."""
    cuts = [found.start() for found, depth in _depths(text) if not depth and found[0] in set(separators)]
    parts = (
        text[start + 1 : end].strip() for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)
    )
    return [part for part in parts if part]
