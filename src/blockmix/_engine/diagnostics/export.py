"""Draws for ArviZ."""

from typing import Any

from blockmix._runtime.errors import InputError


def to_arviz(posterior: dict[str, Any], dims: dict[str, list[str]]) -> Any:
    """Arrays shaped (chain, draw, ...) as ArviZ 0.23's `InferenceData` or ArviZ 1's `DataTree`."""
    try:
        import arviz
    except ImportError as error:
        raise InputError(
            "to_arviz needs ArviZ: install blockmix with its arviz extra, or run pip install arviz."
        ) from error
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior, dims=dims)
    return arviz.from_dict({"posterior": posterior}, dims=dims)
