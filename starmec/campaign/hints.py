"""The TOML way to write what people type as in MATLAB, Python or Windows, for error messages."""

import re

PATHS = 'Write a path in quotes and with forward slashes: file = "C:/data/mine.mat"'
RANGES = 'Write a range or a duration in quotes: M = "10:10:50"'
_STRING = re.compile(r""""[^"]*"|'[^']*'""")
# Each pattern is looked for in a line whose texts in quotes are emptied and whose comment is removed.
_RULES = {
    r"%|//": "Start a comment with #, and write a percentage as a share: csi_error = 0.1  # 10%",
    r"^\w+\s*:\s": "Put = between a key and its value: N = 4",
    r";\s*$": "End a line without a semicolon: N = 4",
    r"\d\s*:\s*[-.\d]|range\(": RANGES,
    r"(lin|log|geom)space": "Write spaced values as a table: a = { from = 0, to = 1, count = 5 }",
    r"""[\d"'];?\s+[-.]?[\d"']|=[^[{]*,|=\s*[{(]\s*["']""": (
        "Write a list in square brackets, with commas: M = [10, 20, 40]"
    ),
    r"[\d)]\.?\s*[*/^]\s*[-\w(]|(?<!\d)\.\d|\d\.(?!\d)|\d,\d+\s*$|=\s*-?0\d|\d\s*[kMG]?(Hz|dB|[mW])": (
        "Write a plain number, with no formula or unit, and digits on both sides of any point: a = 0.5e-3"
    ),
    r"\b(True|False|TRUE|FALSE|Inf)\b": "Write true, false and inf in lower case: upper_bound = true",
    r"[=,[]\s*(?!(?i:true|false|inf)\b)[A-Za-z][\w.:/]*\s*([,;%]|$)|=\s*(\[[A-Za-z]\w*\]|\d+[KMGT]i?B?$)": (
        'Write a word in quotes: scheme = ["es", "ms"]'
    ),
}


def advice(line: str) -> str:
    """The end of an error message: the rules that a faulty line seems to break, each with an example."""
    code = _STRING.sub('""', line).partition("#")[0].strip()
    rules = [rule for pattern, rule in _RULES.items() if re.search(pattern, code)]
    return "".join(f"\n  {rule}" for rule in ([PATHS] if "\\" in line.partition("#")[0] else rules))
