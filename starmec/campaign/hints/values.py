"""The TOML for a value as it was typed. Where there is no good guess, these raise ValueError."""

import json
import re
import tomllib

from starmec.campaign.hints.arithmetic import evaluated
from starmec.campaign.hints.scanning import STRING, is_bracketed, split_outside

_PAIR = re.compile(r"""([\w.-]+|"[^"]*"|'[^']*')\s*(?::?=+|:(?=\s))\s*(.*)""", re.DOTALL)
_SPACING = re.compile(r"(?:np\.|numpy\.)?(lin|log|geom)space\s*\((.*)\)")
# Only with a group that no list would have, as in 2,000.
_THOUSANDS = re.compile(r"(?=.*[, ]0)[1-9]\d{0,2}([, ]\d{3})+")
# Such as es, mine.py:solve, C:\my data\a.mat, --qos=long or 16GB, but not 1 MHz.
_BARE_TEXT = re.compile(r"(?![-+]?[\d.]+\s*[^\W\d_]+$)[\w~./\\-][\w~./\\:= -]*|\d+ ?[KMGT]i?B?")
_WINDOWS_PATH = re.compile(r"([A-Za-z]:|\.\.?|~)\\.*|.*\.(mat|np[yz]|h5|hdf5|nc|py:\w+)|\S*\.\w{1,4}", re.I)


def is_toml(text: str) -> bool:
    """Whether the text can be read as it is."""
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def is_misread_path(string: str) -> bool:
    r"""Whether a string, with its quotes, is a path in which TOML finds an escape such as \n."""
    has_escape = re.search(r"\\[btnfr]", string.replace("\\\\", ""))
    return bool(string.startswith('"') and has_escape and _WINDOWS_PATH.fullmatch(string[1:-1]))


def pair(text: str) -> str:
    """For `key = value`."""
    if not (found := _PAIR.fullmatch(text)):
        raise ValueError("not a key and a value")
    return f"{found[1]} = {value(found[2])}"


def value(text: str) -> str:
    """For anything that can follow `=`."""
    text = re.sub(r"(?<=[\])])\.?'$", "", text.strip())  # a transpose
    if re.fullmatch(STRING, text):
        return text if is_toml(f"a = {text}") and not is_misread_path(text) else _quoted(text[1:-1])
    if text.lower() in ("true", "false"):
        return text.lower()
    if _THOUSANDS.fullmatch(text):
        return re.sub("[, ]", "_", text)
    if len(split_outside(text, ",")) > 1:
        return _list(text)
    if is_bracketed(text):
        return _bracketed(text)
    return _spaced(text) or _range(text) or _numbers(text) or _words(text)


def _quoted(text: str) -> str:
    return json.dumps(re.sub(r"(?<!^)\\\\|\\", "/", text), ensure_ascii=False)


def _bracketed(text: str) -> str:
    inside = text[1:-1].strip()
    if text[0] == "{" and _PAIR.match(inside):
        return "{ " + ", ".join(map(pair, split_outside(inside, ",;\n"))) + " }"
    if text[0] == "(" and len(split_outside(inside, ",")) == 1:
        return value(inside)
    rows = split_outside(inside, ";")
    if len(rows) > 1 and all(len(_items(row)) > 1 for row in rows):
        return "[" + ", ".join(map(_list, rows)) + "]"
    return _list(inside)


def _items(text: str) -> list[str]:
    """As in MATLAB, a space parts two items unless it stands on both sides of an operator."""
    joined = re.sub(rf"({STRING})| *([*/^:]) *| +([-+]) +", lambda found: found[found.lastindex or 0], text)
    return split_outside(joined, ",; \n")


def _list(text: str) -> str:
    items = _items(text)
    if len(items) == 1 and (whole := _spaced(items[0]) or _range(items[0])):
        return whole
    return f"[{', '.join(map(_item, items))}]"


def _item(text: str) -> str:
    """A range among other items stands for its numbers."""
    numbers = None if text.startswith("[") else _numbers(text)
    return numbers.strip("[]") if numbers else value(text)


def _spaced(text: str) -> str | None:
    found = _SPACING.fullmatch(text)
    if not found or len(arguments := split_outside(found[2], ",")) != 3:
        return None
    *ends, count = (argument.rpartition("=")[2] for argument in arguments)
    start, stop = (_numbers(f"10^({end})" if found[1] == "log" else end) for end in ends)
    if not (start and stop and _numbers(count)):
        raise ValueError("not plain numbers")
    scale = "" if found[1] == "lin" else ", log = true"
    return f"{{ from = {start}, to = {stop}, count = {_numbers(count)}{scale} }}"


def _range(text: str) -> str | None:
    if re.fullmatch(r"[\d-]+(:\d+){1,2}", text):
        return f'"{text}"'  # as it is, since it may be a time such as 4:00:00
    parts = [_numbers(part) for part in split_outside(text, ":")]
    return '"' + ":".join(map(str, parts)) + '"' if len(parts) in (2, 3) and all(parts) else None


def _numbers(text: str) -> str | None:
    result = evaluated(text := text.strip())
    if isinstance(result, list):
        return f"[{', '.join(f'{number:.12g}' for number in result)}]"
    if result is None:
        return None
    return text if is_toml(f"a = {text}") and ":" not in text else f"{result:.15g}"


def _words(text: str) -> str:
    if len(items := _items(text)) > 1 and all(_numbers(item) or re.fullmatch(STRING, item) for item in items):
        return _list(text)
    if _BARE_TEXT.fullmatch(text):
        return _quoted(text)
    raise ValueError("no guess")
