"""From a function's code in memory back to the text that it was compiled from."""

import __future__

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from starmec.own_code.hashing.syntax import FUNCTIONS


def definition_of(code: CodeType) -> ast.AST | None:
    """The `def` or `lambda` that gives this very code; None if its text is gone or has been edited since."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    wanted = instructions(code)
    for node, compiled in _definitions(text, code.co_flags & __future__.annotations.compiler_flag):
        if compiled.co_name == code.co_name and instructions(compiled) == wanted:
            return node
    return None


def instructions(code: CodeType) -> list[Any]:
    """What code does, without its docstring and line numbers. It changes with the version of Python."""
    steps = [(step.opname, _operand(step.argval)) for step in dis.get_instructions(code)]
    return [repr((code.co_varnames, code.co_argcount, code.co_exceptiontable)), *steps]


def _operand(value: Any) -> str:
    if isinstance(value, CodeType):
        return repr(instructions(value))
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def imported_by(code: CodeType) -> Iterator[str]:
    """The modules that code may import, for when there is no text to tell what it takes from them."""
    for part in nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield (module := "." * level.argval + step.argval)
                yield from (f"{module.removesuffix('.')}.{member}" for member in members.argval or ())


@lru_cache(maxsize=32)
def _definitions(text: str, flags: int) -> list[tuple[ast.AST, CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
            # A notebook compiles a cell statement by statement, which can give other bytecode.
            units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
            modules = [compile(unit, "", "exec", flags, dont_inherit=True) for unit in units]
    except (SyntaxError, ValueError):
        return []
    nodes = [node for node in ast.walk(tree) if isinstance(node, FUNCTIONS)]
    codes = (code for module in modules for code in nested(module))
    return [(node, code) for code in codes for node in nodes if _gives(node, code)]


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _gives(node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda, code: CodeType) -> bool:
    if not isinstance(node, ast.Lambda):
        first_line = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
        return (node.name, first_line) == (code.co_name, code.co_firstlineno)
    if ("<lambda>", node.lineno) != (code.co_name, code.co_firstlineno):
        return False
    # Several lambdas can share a line.
    starts = {(line, column) for line, _, column, _ in code.co_positions()}
    return any(
        (vars(part).get("lineno"), vars(part).get("col_offset")) in starts for part in ast.walk(node.body)
    )
