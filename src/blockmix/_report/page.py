"""One self-contained page about a partition of the user's chain."""

import dataclasses
import os

from blockmix import plot
from blockmix._io.output import atomic
from blockmix._listed.bounds.certificate import Certificate
from blockmix._listed.kernels.comparison import Comparison
from blockmix._listed.partition.band import heaviest_states
from blockmix._report.markup import Markup, document, join, table, tag
from blockmix._report.mixing import OURS, RANDOM, mixing_table, named_kernels
from blockmix._report.rendering import captioned, house_style
from blockmix._report.verdict import verdict
from blockmix._runtime import progress
from blockmix._runtime.checks import MAX_BLOCKS
from blockmix.plot._certificate import draw_certificate
from blockmix.plot._curves import draw_distances
from blockmix.plot._style import ORANGE, printable

_LISTED_BLOCKS = 32
_LISTED_STATES = 5
_MAX_PLOT_CELLS = 1e6  # States times blocks.


def write_report(path: str | os.PathLike[str], comparison: Comparison, *, title: str) -> None:
    """Write the page. `title` lists the input paths, whose folders stay out of a shared page."""
    names = ", ".join(os.path.basename(part) for part in title.split(", "))
    with progress.stage("Writing the report"), house_style():
        page = document(f"Blocks for {printable(names, 120)}", _body(comparison))
    with atomic(path) as file:
        file.write(page)


def _body(comparison: Comparison) -> list[Markup]:
    chain, best, objective = comparison.chain, comparison.best, comparison.objective
    certificate = dataclasses.replace(
        comparison.tightened or best.certificate, lower_bound=comparison.lower_bound
    )
    band = f"{best.band[0]:.3g} to {best.band[1]:.3g}" if best.band else "any"
    size = f" of at most {best._size:,} states" if best._size else ""
    summary = (
        f"{len(chain):,} states; {len(best.masses):,} blocks{size}; allowed block mass: {band}; "
        f"objective: {type(objective).__name__} ({objective._symbol})."
    )
    header, *rows = mixing_table(comparison)
    return [
        tag("p", summary, class_="aside"),
        tag("section", *(tag("p", text) for text in verdict(comparison)), class_="verdict"),
        tag("h2", "Mixing"),
        table(header, rows),
        tag("div", *_mixing_plots(comparison), class_="plots"),
        tag("h2", "Blocks"),
        tag("div", *_block_plots(comparison), class_="plots"),
        *_block_table(comparison),
        tag("h2", "Certificate"),
        tag("div", *_certificate(comparison, certificate), class_="plots"),
    ]


def _has_many_blocks(comparison: Comparison) -> bool:
    """Whether to leave out the plots that take a vector for each block, which no search needed."""
    best = comparison.best
    return bool(best._size) and len(best.masses) > min(
        MAX_BLOCKS, _MAX_PLOT_CELLS / len(best.labels)
    )


def _mixing_plots(comparison: Comparison) -> list[Markup]:
    curves = [(name, kernel, tv) for name, (kernel, _, tv) in named_kernels(comparison).items()]
    partitions = {OURS: comparison.best.labels, RANDOM: comparison.random.labels}
    distances = captioned(
        lambda ax: draw_distances(ax, curves),
        "Distance from stationarity, from the worst start, as each kernel is repeated.",
    )
    if _has_many_blocks(comparison):
        return [distances]
    return [
        distances,
        captioned(
            lambda ax: plot.lag_profile(comparison.chain, partitions, ax=ax),
            "Lag profile: what is still known about the starting block after one average and "
            "t steps of P.",
        ),
    ]


def _block_plots(comparison: Comparison) -> list[Markup]:
    chain, best = comparison.chain, comparison.best
    masses = captioned(
        lambda ax: plot.masses(chain, best.labels, mass=best.band, ax=ax),
        "The stationary mass of each block.",
    )
    if _has_many_blocks(comparison):
        return [masses]
    return [
        masses,
        captioned(
            lambda ax: plot.spectrum(chain, len(best.masses), comparison.objective, ax=ax),
            "Eigenvalues near 1 or -1 are slow. Ideal blocks would keep only the marked modes, "
            "and average the others away.",
        ),
    ]


def _block_table(comparison: Comparison) -> list[Markup]:
    chain, best = comparison.chain, comparison.best
    order = heaviest_states(chain)
    labels, rows = best.labels[order], []
    for block, mass in enumerate(best.masses[:_LISTED_BLOCKS]):
        members = order[labels == block]
        shown = [
            tag("code", printable(name, 80)) for name in chain.states[members[:_LISTED_STATES]]
        ]
        more = "…" if len(members) > _LISTED_STATES else ""
        listing = join([*(join([name, " "]) for name in shown), more])
        rows.append((str(block), f"{mass:.4g}", f"{len(members):,}", listing))
    parts = [table(("block", "mass", "states", "heaviest states"), rows)]
    if len(best.masses) > _LISTED_BLOCKS:
        note = f"The {_LISTED_BLOCKS} heaviest of {len(best.masses):,} blocks; -o writes them all."
        parts.append(tag("p", note, class_="aside"))
    return parts


def _certificate(comparison: Comparison, certificate: Certificate) -> list[Markup]:
    rivals = [(RANDOM, comparison.random.value, ORANGE)]
    explanation = f"The lower bound holds for every {comparison.best._rivals}."
    if certificate.sandwich:
        explanation += (
            " L is the objective of the marked modes, and the rounding error says how far the "
            "blocks are from them. With g and W, it gives the sandwich, which encloses the value."
        )
    return [
        captioned(
            lambda ax: draw_certificate(ax, certificate, rivals),
            "The objective of these blocks, and how low any partition could go.",
        ),
        tag(
            "div",
            table(("figure", ""), certificate._rows()),
            tag("p", explanation, class_="aside"),
        ),
    ]
