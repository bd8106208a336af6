"""The options of `run`, `resume` and `estimate`, stated once for Python and for the command line."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, cast, get_type_hints

Function = TypeVar("Function", bound=Callable[..., Any])
MAX_SEEDS = 10_000


class About(NamedTuple):
    """An option's default and meaning; and, if it is a flag too, its type and placeholder there."""

    default: Any
    help: str
    flag: Any = None
    metavar: str | None = None


class Options(TypedDict, total=False):
    """Keyword arguments, in the order of the signatures."""

    workers: Annotated[
        int | None,
        About(
            None,
            "Local workers. By default one a core, as memory allows; 0 solves in this very process.",
            int,
            "N",
        ),
    ]
    cluster: Annotated[
        str | os.PathLike[str] | None,
        About(None, "Run in SLURM jobs, as this TOML file asks.", Path, "PROFILE"),
    ]
    scheduler: Annotated[
        str | None, About(None, "Use a running Dask cluster, and leave it so.", str, "ADDRESS")
    ]
    client: Annotated[Any, About(None, "Use this Dask client, and leave it running.")]
    schemes: Annotated[
        Mapping[str, Callable[..., Any]] | None, About(None, "Your own schemes, as {name: function}.")
    ]
    retry_failed: Annotated[bool, About(False, "Try failed cells and failed metrics again.", bool)]
    recompute: Annotated[
        str | Sequence[str],
        About((), "Discard a scheme's cells and solve them again. May name several.", list[str], "SCHEME"),
    ]
    precision: Annotated[
        str | None, About(None, "Add seeds until every interval is this tight, such as 0.5%.", str, "PERCENT")
    ]
    max_seeds: Annotated[
        int, About(MAX_SEEDS, f"The most seeds that a precision may reach; {MAX_SEEDS} by default.", int, "N")
    ]
    progress: Annotated[bool, About(True, "Whether to show progress on standard error.")]
    metrics: Annotated[
        Mapping[str, Callable[..., Any]] | None, About(None, "Your own metrics, as {name: function}.")
    ]


_HINTS = get_type_hints(Options, include_extras=True)
ABOUT: dict[str, About] = {name: hint.__metadata__[0] for name, hint in _HINTS.items()}


def with_keywords(function: Callable[..., Any], keywords: list[inspect.Parameter]) -> inspect.Signature:
    """A function's signature, with these keywords in place of its `**options`."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    return signature.replace(parameters=[*own, *keywords])


def takes_options(function: Function) -> Function:
    """Spell out a function's `**options` in its signature and docstring, and fill in their defaults."""
    signature = with_keywords(
        function,
        [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=about.default,
                annotation=_HINTS[name].__origin__,
            )
            for name, about in ABOUT.items()
        ],
    )

    @functools.wraps(function)
    def with_defaults(*given: Any, **named: Any) -> Any:
        bound = signature.bind(*given, **named)
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    described = "\n".join(f"{name}: {about.help}" for name, about in ABOUT.items())
    with_defaults.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
    with_defaults.__dict__["__signature__"] = signature
    return cast(Function, with_defaults)
