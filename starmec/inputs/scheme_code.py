"""An own scheme with the hash of its code."""

from starmec.campaign.campaign import OwnScheme
from starmec.inputs.own_code import resolve_code
from starmec.solvers.custom import Code, SchemeFunction


def resolve_scheme(name: str, scheme: OwnScheme, function: SchemeFunction | None) -> tuple[OwnScheme, Code]:
    """The scheme with the hash of its present code, and that code. A `function` from Python comes first."""
    found = resolve_code(f"scheme {name!r}", scheme.function, function)
    reference = scheme.function if function is None else ""
    return OwnScheme(reference, scheme.constraints, found.former_digest), found.code
