"""Which statements at the top of a module only define a name. In doubt, a statement has effects."""

import ast
import re
from collections.abc import Callable

from starmec.own_code.hashing.syntax import FUNCTIONS, Chain, body_of, chain_of, is_idle

# Calls and decorators that give a value and change nothing else.
_HARMLESS = re.compile(
    r"""
    builtins\.(abs|bool|bytes|classmethod|complex|dict|divmod|enumerate|float|frozenset|int|len|list|max|min
        |object|pow|property|range|reversed|round|set|slice|sorted|staticmethod|str|sum|tuple|zip)
    | (abc|cmath|collections|dataclasses|enum|fractions|itertools|math|pathlib|typing|os\.path)\.\w+
    | functools\.(cache|cached_property|lru_cache|partial|singledispatch|total_ordering|wraps)
    | contextlib\.contextmanager | logging\.getLogger | re\.compile | types\.SimpleNamespace
    | numba\.(guvectorize|jit|njit|vectorize) | starmec\.[A-Z]\w+
    | numpy\.(?!set|put|place|copyto|fill_|save|apply_|from)(linalg\.|fft\.)?\w+ | numpy\.random\.default_rng
    """,
    re.VERBOSE,
)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Assign, ast.AnnAssign)

FullName = Callable[[Chain], str]


def only_defines(node: ast.AST, full_name: FullName) -> bool:
    """Whether code that never reads the names it binds is the same without it.

    `full_name` tells which library's function a chain of names stands for.
    """
    if isinstance(node, ast.stmt) and not (isinstance(node, _DEFINITIONS) or is_idle(node)):
        return False
    if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
        return False
    if isinstance(node, ast.keyword) and node.arg in ("out", "metaclass"):
        return False
    called = [node.func] if isinstance(node, ast.Call) else getattr(node, "decorator_list", [])
    if not all(_is_harmless(callee, full_name) for callee in called):
        return False
    deferred = body_of(node) if isinstance(node, FUNCTIONS) else []
    children = (child for child in ast.iter_child_nodes(node) if child not in deferred)
    return all(only_defines(child, full_name) for child in children)


def _is_harmless(callee: ast.expr, full_name: FullName) -> bool:
    if chain := chain_of(callee):
        return chain[-1] == "setter" or bool(_HARMLESS.fullmatch(full_name(chain)))
    # A method of a value just made, or what a call returned: that inner call is judged in its turn.
    made = callee.value if isinstance(callee, ast.Attribute) else callee
    return isinstance(made, ast.Call | ast.Constant | ast.JoinedStr)


def without_main_block(statement: ast.stmt) -> list[ast.stmt]:
    """What is left of a statement when the file is imported, and not run as a script."""
    tests = ("__name__ == '__main__'", "'__main__' == __name__")
    is_guard = isinstance(statement, ast.If) and ast.unparse(statement.test) in tests
    return vars(statement)["orelse"] if is_guard else [statement]
