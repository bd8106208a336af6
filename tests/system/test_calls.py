"""Only `starmec/system/` may know the operating system. SLURM's code runs on Linux alone."""

import ast
import re

from tests.commands import ROOT

NATIVE = re.compile(
    r"fcntl|msvcrt|winreg|pwd|grp|resource|termios|shlex\.quote|sys\.platform|platform\.system"
    r"|os\.(name|gete?uid|kill|killpg|setsid|setpgid|fork|uname|sysconf|sched_getaffinity)"
    r"|signal\.SIG(?!INT$|TERM$|_)\w+|pass_fds|start_new_session|process_group|creationflags"
    r"|/(var/tmp|tmp|proc|sys|dev)(/.*)?"
)
RENAMES = re.compile(r"os\.(rename|replace)|shutil\.move")


def sources():
    for path in sorted((ROOT / "starmec").rglob("*.py")):
        yield path.relative_to(ROOT).as_posix(), list(ast.walk(ast.parse(path.read_bytes())))


def names_in(node):
    match node:
        case ast.Import(names=names):
            return [name.name for name in names]
        case ast.ImportFrom(module=module, names=names):
            return [module, *(f"{module}.{name.name}" for name in names)]
        case ast.Attribute(value=ast.Name(id=module), attr=name):
            return [f"{module}.{name}"]
        case ast.keyword(arg=str(name)):
            return [name]
        case ast.Constant(value=str(text)) if text.startswith("/"):
            return [text]
    return []


def called(node):
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


def test_no_other_package_calls_one_operating_system():
    found = {
        file: [name for node in nodes for name in names_in(node) if NATIVE.fullmatch(name)]
        for file, nodes in sources()
    }
    assert {"fcntl", "os.killpg", "pass_fds", "signal.SIGKILL"} <= set(found["starmec/system/posix.py"])
    assert not {
        file: names for file, names in found.items() if names and not re.search("/(system|slurm)/", file)
    }


def test_every_rename_goes_through_one_function():
    def is_rename(node):
        # A text's `replace` has two arguments, and that of a dataclass is no method.
        is_method = called(node) == "replace" and isinstance(node.func, ast.Attribute)
        return (is_method and len(node.args) == 1 and not node.keywords) or any(
            map(RENAMES.fullmatch, names_in(node))
        )

    renaming = {file for file, nodes in sources() if any(map(is_rename, nodes))}
    assert renaming == {"starmec/system/posix.py", "starmec/system/windows.py"}


def test_no_text_file_depends_on_the_code_page():
    def lacks_encoding(node):
        text = ast.unparse(node)
        if called(node) == "open":  # other things than files have an `open`, but take no mode
            is_text = re.search(r"(open\(|, )'[rwax]\+?'|\.open\(\)$", text)
        else:
            is_text = called(node) in ("read_text", "write_text") or "text=True" in text
        return is_text and "utf-8" not in text

    calls = [(file, node) for file, nodes in sources() for node in nodes if called(node)]
    assert lacks_encoding(ast.parse("path.open('w')").body[0].value)
    assert not [f"{file}:{node.lineno}" for file, node in calls if lacks_encoding(node)]
