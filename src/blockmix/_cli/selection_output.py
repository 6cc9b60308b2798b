"""What `blockmix select` prints and writes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import click

from blockmix._api.selection import Selection, overview
from blockmix._cli.results import print_rows
from blockmix._io.regression import NewRows
from blockmix._runtime.errors import warn
from blockmix._targets.regression.posterior.named import (
    Subset,
    coefficient_cells,
    ranked,
    set_members,
)

_SHOWN_PREDICTORS = 50
_SHOWN_MODELS = 5
_LEAST_SIZE_PROBABILITY = 0.005


def json_fields(fit: Selection) -> dict[str, Any]:
    """Every figure, with those of predictors and coefficients keyed by name."""

    def by_coefficient(values: Any) -> dict[str, Any]:
        return dict(zip(fit.coefficient_names, values, strict=True))

    return {
        "rows": fit.rows,
        "family": fit.family,
        "event": fit.event,
        "sampler": fit.sampler,
        **{
            key: dict(zip(fit.names, getattr(fit, key).tolist(), strict=True))
            for key in ("pip", "mcse", "rhat")
        },
        "coefficients": by_coefficient(fit.coefficients.tolist()),
        "sd": by_coefficient(fit.sd.tolist()),
        "interval": by_coefficient(zip(*(end.tolist() for end in fit.interval()), strict=True)),
        **{
            key: getattr(fit, key)
            for key in ("intercept", "size_probabilities", "levels", "always", "steps", "converged")
        },
        **{
            key: [entry._asdict() for entry in getattr(fit, key)]
            for key in ("top_models", "groups", "credible_sets", "moves")
        },
    }


def coefficient_rows(fit: Selection) -> Iterator[list[Any]]:
    """A table with a row for each coefficient, the most probable first, and the intercept last."""
    figures = fit.coefficients, fit.sd, *fit.interval()
    yield ["predictor", "level", "inclusion", "mcse", "coefficient", "sd", "low", "high"]
    for j, own in ranked(fit, len(fit.names)):
        levels = fit.levels.get(fit.names[j], [None, None])[1:]
        for level, c in zip(levels, own, strict=True):
            yield [fit.names[j], level, fit.pip[j], fit.mcse[j], *(column[c] for column in figures)]
    yield ["(intercept)", None, 1.0, 0.0, fit.intercept, None, None, None]


def prediction_rows(fit: Selection, new: NewRows) -> Iterator[list[Any]]:
    """A table of predictions and their 95% intervals, which are blank where a row has a gap."""
    figures = zip(fit.predict(new.X), *fit.predict_interval(new.X), strict=True)
    if gaps := int((~new.complete).sum()):
        warn(f"Left {gaps:,} of {len(new.complete):,} predictions blank for their missing values.")
    yield ["row", "prediction", "low", "high"]
    for label, complete in zip(new.labels, new.complete, strict=True):
        yield [label, *(next(figures) if complete else [None] * 3)]


def print_text(fit: Selection) -> None:
    """The most probable predictors, then the credible sets, sizes, models and groups."""
    print_rows(overview(fit))
    _print_table(*_predictor_table(fit))
    if len(fit.names) > _SHOWN_PREDICTORS:
        click.echo(
            f"--json also lists the other {len(fit.names) - _SHOWN_PREDICTORS:,} predictors."
        )
    _print_table(
        ("any of them", "least correlation", "95% credible sets, one for each signal"),
        [
            (f"{probability:.3f}", f"{correlation:.4f}", _joined([fit.names[j] for j in members]))
            for (_, probability, correlation), members in zip(
                fit.credible_sets, set_members(fit), strict=True
            )
        ],
    )
    sizes = enumerate(fit.size_probabilities.tolist())
    _print_table(
        ("model size", "probability"),
        [(str(k), f"{p:.4f}") for k, p in sizes if p >= _LEAST_SIZE_PROBABILITY],
    )
    _print_table(("probability", "best models"), _subsets(fit.top_models[:_SHOWN_MODELS]))
    _print_table(("any of them", "interchangeable predictors"), _subsets(fit.groups))


def _predictor_table(fit: Selection) -> tuple[list[str], list[list[str]]]:
    """A factor has a line of its own, then one for each level."""
    sampled, (low, high) = fit.sampler != "exact", fit.interval()
    blank, rows = [""] * (1 + sampled), []
    for j, own in ranked(fit, _SHOWN_PREDICTORS):
        name = fit.names[j]
        head = [_shown(name), f"{fit.pip[j]:.4f}", *[f"{fit.mcse[j]:.5f}"] * sampled]
        figures = [
            _signed(coefficient_cells(fit.coefficients[c], fit.sd[c], low[c], high[c], 5))
            for c in own
        ]
        if name in fit.levels:
            rows.append([*head, "", "", ""])
            for level, cells in zip(fit.levels[name], [[" 0", "", ""], *figures], strict=True):
                rows.append([f"  {_shown(level)}", *blank, *cells])
        else:
            rows.append(head + figures[0])
    rows.append(["(intercept)", *blank, f"{fit.intercept: .5g}", "", ""])
    errors = ["std. error"] * sampled
    return ["predictor", "inclusion", *errors, "coefficient", " sd", " 95% interval"], rows


def _signed(cells: list[str]) -> list[str]:
    """Leave room for a minus sign, so that digits line up."""
    return [cell if cell.startswith("-") else f" {cell}" for cell in cells]


def _subsets(subsets: Sequence[Subset]) -> list[tuple[str, str]]:
    return [
        ("unknown" if math.isnan(probability) else f"{probability:#.3g}", _joined(names))
        for names, probability in subsets
    ]


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if rows:
        click.echo()
        print_rows([header, *rows])


def _joined(names: Sequence[str]) -> str:
    return ", ".join(map(_shown, names)) or "(intercept only)"


def _shown(name: str) -> str:
    """A line break or an escape code in a heading must not reach the terminal."""
    return name if name.isprintable() else repr(name)
