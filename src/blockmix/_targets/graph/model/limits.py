"""How large a factor graph may be. Each check comes before the allocation that it guards."""

from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.factors import MAX_CARDINALITY

LIMITS = {
    "variables": 2**24,
    "factors": 2**26,
    "states": MAX_CARDINALITY,
    "states in all": 2**28,
    "entries": 2**26,
    "axes": 32,  # Of a joint law.
    "table entries in all": 2**28,
}

# A model is held as it was given and as it is simplified, and a result is made from both.
_BYTES_EACH = {"variables": 64, "factors": 96, "states in all": 40, "table entries in all": 32}
_ALWAYS_FITS = 2**20


def require_at_most(count: float, what: str, owner: str = "The model") -> None:
    """Refuse an `owner` whose `count` of `what` is beyond the limit, or beyond memory."""
    if count > LIMITS[what]:
        shown = f"{int(count):,}" if count < 1e15 else "over 1e15"
        raise InputError(
            f"{owner} has {shown} {what}, and the limit is {LIMITS[what]:,}. Use a smaller model."
        )
    if count > _ALWAYS_FITS and what in _BYTES_EACH:
        require_memory(count * _BYTES_EACH[what], f"{int(count):,} {what}", "Use a larger machine.")
