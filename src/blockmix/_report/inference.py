"""One self-contained page about inference on the user's graphical model."""

import os
from collections.abc import Sequence

import numpy as np

from blockmix._io.output import atomic
from blockmix._report.markup import Markup, document, join, table, tag
from blockmix._report.rendering import captioned, house_style
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.answer import Answer
from blockmix.plot._marginals import draw_history, draw_laws, draw_log_z, first_few
from blockmix.plot._style import printable

_LISTED_VARIABLES = 100
_LISTED_STATES = 8
_LISTED_NAMES = 60
_UNBROKEN_NAME = 24  # Characters.


def write_report(
    path: str | os.PathLike[str], answer: Answer, warnings: Sequence[str], *, model_path: str
) -> None:
    """Write the page. The model's folder stays out of it, since a page may be shared."""
    title = f"Inference on {printable(os.path.basename(model_path), 120)}"
    with progress.stage("Writing the report"), house_style():
        parts = [*_verdict(answer, warnings), *_sampling(answer), *_marginals(answer)]
        page = document(title, parts)
    with atomic(path) as file:
        file.write(page)


def _verdict(answer: Answer, warnings: Sequence[str]) -> list[Markup]:
    (_, verdict), *figures = answer.overview()
    headline = tag(
        "p", f"{verdict[0].upper()}{verdict[1:]}.", class_="bad" * bool(answer.solution.doubts)
    )
    summary = "; ".join(f"{name}: {value}" for name, value in figures)
    paragraphs = [tag("p", text) for text in (*warnings, f"{summary[0].upper()}{summary[1:]}.")]
    parts = [tag("section", headline, *paragraphs, class_="verdict")]
    for title, given in (("Evidence", answer.query.findings), ("Forced", answer.query.forced)):
        if shown := [_finding(answer, j, given[j]) for j in sorted(given)[:_LISTED_NAMES]]:
            parts.append(tag("p", f"{title}: ", _codes(shown, len(given))))
    return parts


def _finding(answer: Answer, j: int, value: int | Floats) -> str:
    name, states = printable(answer.naming.variables[j], 60), answer.naming.states(j)
    if isinstance(value, int):
        return f"{name} = {printable(states[value], 60)}"
    pairs = (f"{state}: {weight:.3g}" for state, weight in zip(states, np.exp(value), strict=True))
    return f"{name}, with likelihoods {printable(', '.join(pairs), 120)}"


def _sampling(answer: Answer) -> list[Markup]:
    solution = answer.solution
    if answer.exact:
        text = "None was needed, so the marginals have no sampling error."
        return [tag("h2", "Sampling"), tag("p", text)]
    plots = []
    if len(solution.history):
        caption = "The largest standard error of any probability, each time that it was checked."
        plots.append(captioned(lambda ax: draw_history(ax, answer), caption))
    if (log_z := solution.log_z) is not None and len(log_z.history):
        caption = "ln Z, each time that it was checked. The bound is the weight summed so far."
        plots.append(captioned(lambda ax: draw_log_z(ax, log_z.history), caption))
    moves = [(move.kind, f"{move.share:.0%}", f"{move.changed:.0%}") for move in solution.moves]
    details = [table(("move", "share of the work", "changed the state"), moves), *_held(answer)]
    return [tag("h2", "Sampling"), tag("div", *plots, tag("div", *details), class_="plots")]


def _held(answer: Answer) -> list[Markup]:
    shares = answer.solution.held
    held = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    if not len(held):
        return [tag("h3", "Held variables"), tag("p", "No move held variables to draw the rest.")]
    names = [
        f"{printable(answer.naming.variables[j], 60)} ({shares[j]:.0%})"
        for j in held[:_LISTED_NAMES]
    ]
    explanation = (
        "A block holds some variables where they are, and draws all the others exactly. "
        f"{len(held):,} of {len(shares):,} variables were held, in this share of the blocks:"
    )
    return [tag("h3", "Held variables"), tag("p", explanation), tag("p", _codes(names, len(held)))]


def _marginals(answer: Answer) -> list[Markup]:
    (shown, ranked), rows = answer.highlights(_LISTED_VARIABLES), []
    for target in shown:
        cells = [
            tag(
                "span",
                tag("code", printable(state, 40)),
                f" {probability:.4f}" + ("" if answer.exact else f" ± {error:.4f}"),
                style="display: inline-block; min-width: 8rem; margin-right: 1rem",
            )
            for state, probability, error in answer.likeliest(target, _LISTED_STATES)
        ]
        more = "…" * (answer.law(target).probabilities.size > len(cells))
        name = printable(answer.naming.joint_name(target), 60)
        style = "white-space: nowrap" * (len(name) <= _UNBROKEN_NAME)
        rows.append((tag("code", name, style=style), join([*cells, more])))
    heading = "probability of each state" + ("" if answer.exact else " ± standard error")
    kind = "unobserved variables" if answer.query.targets is None else "targets"
    caption = "Marginals given the evidence" + ", with those that it moved most first" * ranked
    bars = captioned(
        lambda ax: draw_laws(ax, answer, first_few(answer, shown)), f"{caption}.", (5.4, 4.8)
    )
    listing = [table(("variable", heading), rows)] if rows else []
    if len(shown) < (count := answer.unknowns(0)[1]):
        note = f"{len(shown)} of {count:,} {kind}; -o writes them all."
        listing.append(tag("p", note, class_="aside"))
    return [tag("h2", "Marginals"), tag("div", bars, tag("div", *listing), class_="plots")]


def _codes(names: Sequence[str], total: int) -> Markup:
    more = f"and {total - len(names):,} more" * (total > len(names))
    codes = (tag("code", name, style="display: inline-block; margin: .1em 0") for name in names)
    return join([*(join([code, " "]) for code in codes), more])
