"""One self-contained page about a variable selection."""

import os
from collections.abc import Sequence

import numpy as np

from blockmix._engine.diagnostics.convergence import largest_rhat
from blockmix._io.output import atomic
from blockmix._report.markup import Markup, document, join, table, tag
from blockmix._report.rendering import captioned, house_style
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.posterior.named import (
    SCALES,
    SelectionLike,
    coefficient_cells,
    model_in_words,
    ranked,
    set_members,
)
from blockmix.plot._selection import draw_along_columns, draw_coefficients, draw_sizes, set_colour
from blockmix.plot._style import printable

_LISTED_PREDICTORS = 15
_LISTED_COEFFICIENTS = 30
_LISTED_SETS = 20
_LISTED_MEMBERS = 40
_SIDE = "flex: 1 1 {}rem; min-width: 0; max-width: 46rem"


def write_selection_report(
    path: str | os.PathLike[str],
    selection: SelectionLike,
    spreads: Floats,
    *,
    title: str,
    settings: str,
    cautions: Sequence[str],
) -> None:
    """Write the page. `spreads` are the standard deviations of the coefficients' columns."""
    with progress.stage("Writing the report"), house_style():
        body = [
            tag("p", settings, class_="aside"),
            tag("section", *_verdict(selection, cautions), class_="verdict"),
            tag("h2", "Inclusion"),
            captioned(
                lambda ax: draw_along_columns(ax, selection),
                "The posterior probability that each predictor is in the model."
                + " Rings mark the credible sets, by number." * bool(selection.credible_sets),
                (11, 3.0),
            ),
            *_credible_sets(selection),
            tag("h2", "Coefficients"),
            *_coefficients(selection, spreads),
            tag("div", _sizes(selection), _diagnostics(selection), class_="plots"),
        ]
        page = document(printable(title, 120), body)
    with atomic(path) as file:
        file.write(page)


def _verdict(selection: SelectionLike, cautions: Sequence[str]) -> list[Markup]:
    count, sizes = len(selection.credible_sets), selection.size_probabilities
    headline = f"{'One' if count else 'No'} signal is located with 95% probability."
    if count > 1:
        headline = f"{count} signals are located, each with 95% probability."
    if not selection.converged:
        failed = "A check failed, so these figures cannot be trusted."
        headline = failed if selection.sampler == "exact" else f"{selection._headline}."
    always = join([" Always in: ", _names(selection.always), "."]) if selection.always else ""
    size = (
        f"On average the model holds {sizes @ np.arange(len(sizes)):.1f} of the "
        f"{len(selection.names):,} predictors."
    )
    if selection.family != "gaussian":
        size = f"The family is {model_in_words(selection)}. {size}"
    warnings = [tag("p", tag("span", "Warning: ", class_="bad"), text) for text in cautions]
    return [tag("p", headline), tag("p", size, always), *warnings]


def _credible_sets(selection: SelectionLike) -> list[Markup]:
    rows = [
        (
            join([tag("span", "●\u00a0", style=f"color: {set_colour(number)}"), str(number + 1)]),
            f"{found.probability:.3f}",
            f"{found.least_correlation:.4f}",
            f"{len(members):,}",
            _names([selection.names[j] for j in members]),
        )
        for number, (found, members) in enumerate(
            zip(selection.credible_sets, set_members(selection), strict=True)
        )
    ]
    if not rows:
        return []
    header = ("set", "probability", "least correlation", "size", "predictors, most probable first")
    note = (
        "A credible set holds correlated predictors that can stand in for one another. With the "
        "probability shown, at least one of them is in the model."
    )
    if len(rows) > _LISTED_SETS:
        note += f" These are the first {_LISTED_SETS} of {len(rows):,}; --json lists them all."
    return [table(header, rows[:_LISTED_SETS]), tag("p", note, class_="aside")]


def _coefficients(selection: SelectionLike, spreads: Floats) -> list[Markup]:
    pairs = [(j, c) for j, own in ranked(selection, _LISTED_PREDICTORS) for c in own]
    pairs, (low, high) = pairs[:_LISTED_COEFFICIENTS], selection.interval()
    rows = [
        (
            tag("code", printable(selection.coefficient_names[c]), style="white-space: pre"),
            f"{selection.pip[j]:.3f}",
            *coefficient_cells(selection.coefficients[c], selection.sd[c], low[c], high[c]),
        )
        for j, c in pairs
    ]
    note = (
        f"The change in {SCALES[selection.family]} for each unit of a column, averaged over all "
        "models. A coefficient is 0 in the models without it, so an interval may end at exactly 0."
    )
    if len(pairs) < len(selection.coefficients):
        note += f" These are the {len(pairs)} most probable of {len(selection.coefficients):,}."
    shown = dict.fromkeys(selection.names[j] for j, _ in pairs)
    if baselines := [f"{n}[{selection.levels[n][0]}]" for n in shown if n in selection.levels]:
        note = join([note, " A factor's levels are measured from its first: ", _names(baselines)])
    figure = captioned(
        lambda ax: draw_coefficients(ax, selection, [c for _, c in pairs], spreads),
        "Posterior means and 95% intervals, for a rise of one standard deviation in each column.",
        (4.4, max(2.0, 0.9 + 0.32 * len(pairs))),
    )
    header = ("", "inclusion", "mean", "sd", "95% interval")
    numbers = table(header, rows), tag("p", note, class_="aside")
    sides = tag("div", figure, style=_SIDE.format(25)), tag("div", *numbers, style=_SIDE.format(38))
    return [tag("div", *sides, style="display: flex; flex-wrap: wrap; gap: 0 2rem")]


def _sizes(selection: SelectionLike) -> Markup:
    caption = "The posterior of the model's size. A factor counts as one predictor."
    figure = captioned(lambda ax: draw_sizes(ax, selection), caption, (5.4, 2.6))
    return tag("div", tag("h2", "Model size"), figure)


def _diagnostics(selection: SelectionLike) -> Markup:
    heading = tag("h2", "Diagnostics")
    if selection.sampler == "exact":
        return tag("div", heading, tag("p", "Every model was listed, so nothing was sampled."))
    outcome = ("passed", "good") if selection.converged else ("failed", "bad")
    checks = [
        ("checks of convergence", tag("span", outcome[0], class_=outcome[1])),
        ("largest standard error of an inclusion probability", f"{selection.mcse.max():.2g}"),
    ]
    if (rhat := largest_rhat(selection.rhat)) is not None:
        checks.append(("largest R-hat (1 if the chains agree)", f"{rhat:.3f}"))
    moves = [(kind, f"{share:.0%}", f"{changed:.0%}") for kind, share, changed in selection.moves]
    return tag(
        "div",
        heading,
        table(("sampler", selection.sampler), checks),
        table(("move", "share of the work", "changed the model"), moves) if moves else "",
    )


def _names(names: Sequence[object]) -> Markup:
    shown = [tag("code", printable(name, 40)) for name in names[:_LISTED_MEMBERS]]
    more = [f"and {len(names) - len(shown):,} more"] * (len(names) > len(shown))
    return Markup(" ".join(join([part]) for part in [*shown, *more]))
