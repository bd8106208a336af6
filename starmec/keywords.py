"""Keyword arguments that several functions and a command share, stated once in a `TypedDict`."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast, get_type_hints

Function = TypeVar("Function", bound=Callable[..., Any])


class About(NamedTuple):
    """An option's default and meaning; and, if it is a flag too, its type and placeholder there."""

    default: Any
    help: str
    flag: Any = None
    metavar: str | None = None


def about(options: type) -> dict[str, About]:
    """The `About` in the annotation of each key of a `TypedDict`."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(options, include_extras=True).items()}


def with_keywords(function: Callable[..., Any], keywords: list[inspect.Parameter]) -> inspect.Signature:
    """A function's signature, with these keywords in place of its `**options`."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    return signature.replace(parameters=[*own, *keywords])


def spelling_out(options: type) -> Callable[[Function], Function]:
    """A decorator that puts `**options` in a function's signature and docstring, and fills in defaults.

    The entries go before the docstring's section "Returns", and so at the end of its "Parameters".
    """
    types, described = get_type_hints(options), about(options)
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=types[name])
        for name, one in described.items()
    ]
    entries = "".join(
        f"\n{name} : {inspect.formatannotation(types[name]).replace('collections.abc.', '')}, "
        f"default {one.default!r}\n{textwrap.indent(textwrap.fill(one.help, 96), '    ')}"
        for name, one in described.items()
    )

    def decorate(function: Function) -> Function:
        signature = with_keywords(function, keywords)

        @functools.wraps(function)
        def with_defaults(*given: Any, **named: Any) -> Any:
            bound = signature.bind(*given, **named)
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        before, heading, after = (inspect.getdoc(function) or "").partition("\n\nReturns\n")
        with_defaults.__doc__ = before + entries + heading + after
        with_defaults.__dict__["__signature__"] = signature
        return cast(Function, with_defaults)

    return decorate
