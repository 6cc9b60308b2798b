"""The paper's variable-selection numbers beside ours, and the errors per second."""

import math
from statistics import median

from blockmix._paper import tables
from blockmix._paper.estimands import ERROR_NAMES, ERRORS
from blockmix._paper.fastest import fastest_tables
from blockmix._paper.printed import Row, at, span
from blockmix._paper.rates import rate_of
from blockmix._paper.running import Outcome, Record
from blockmix._paper.selection import BAND, BUDGETS, KERNEL_NAMES, RUNS
from blockmix._paper.trials import OBJECTIVES
from blockmix._report.markup import Markup, table, tag

_PATTERNS = (
    ("0.000", "0.249", "0.735", "0.016"),
    ("0.000", "0.382", "0.605", "0.013"),
    ("0.000", "0.359", "0.627", "0.014"),
)
_COLLAPSED_MASSES = ("1.00", "7.3e-29", "1.1e-33", "2.4e-39")
_FACTORS = ("10.4", "8.4", "2.5", "9.5")


def rows(results: Record) -> list[Row]:
    """In the order of the paper. None is exact, since the paper's data cannot be had."""
    count = len(results["P"])
    data = (
        f"The paper gives no seed for its data, so ours are {count} other data sets made the "
        "same way. By chance alone, a figure of one more falls outside their range up to 2 times "
        f"in {count + 1}."
    )
    patterns = [
        Row(
            f"pair {pair + 1}, pattern {code:02b}",
            text,
            [sums["patterns"][pair][code] for sums in results["exact"]],
            cause=data,
        )
        for pair, printed in enumerate(_PATTERNS)
        for code, text in enumerate(printed)
    ]
    collapsed = [record["masses"] for record in results["unconstrained"]]
    masses = [
        Row(f"block {block + 1}", text, [found[block] for found in collapsed], cause=data)
        for block, text in enumerate(_COLLAPSED_MASSES)
    ]
    wins = Row(
        "errors, of 12, that beat P", "12", _wins(results, ""), _wins(results, "auto_"), data
    )
    return [
        *at("posterior probabilities", patterns),
        *at("unconstrained masses", masses),
        *at(f"three balanced kernels, T = {min(BUDGETS):,}", [wins]),
        *at(f"gain of balanced F_gamma, T = {max(BUDGETS):,}", _factors(results)),
    ]


def _wins(results: Record, prefix: str) -> list[float]:
    factors = [
        gains(results, prefix + name, min(BUDGETS), e) for name in OBJECTIVES for e in ERRORS
    ]
    return [sum(gain > 1 for gain in data_set) for data_set in zip(*factors, strict=True)]


def _factors(results: Record) -> list[Row]:
    def over_p(kernel: str, error: str) -> list[float]:
        return gains(results, kernel, max(BUDGETS), error)

    random = ", ".join(f"{span(over_p('random', e))} ({name})" for e, name in ERROR_NAMES.items())
    cause = (
        "A gain depends on the data, and on which partition in the band is found; the paper does "
        "not spell out its constrained k-means. For scale, the random partitions gain "
        f"{random}."
    )
    return [
        Row(name, text, over_p("F_gamma", error), over_p("auto_F_gamma", error), cause)
        for (error, name), text in zip(ERROR_NAMES.items(), _FACTORS, strict=True)
    ]


def gains(results: Record, kernel: str, steps: int, error: str, base: str = "P") -> list[float]:
    """The error of `base` over that of `kernel`, on each data set that both ran on."""
    return [
        plain["errors"][str(steps)][error] / record["errors"][str(steps)][error]
        for plain, record in zip(results[base], results[kernel], strict=False)
    ]


def extras(outcome: Outcome) -> list[Markup]:
    """The errors in full, and what goes beyond the paper."""
    results = outcome.results
    title = f"band {BAND[0]} to {BAND[1]}, k = 4"
    compared = [
        tables.Case(title, name, results[name], results[f"auto_{name}"]) for name in OBJECTIVES
    ]
    return [
        *_per_iteration(results),
        *tables.refinement(compared),
        tag("p", "At this size the mixture's relaxation time is an estimate.", class_="aside"),
        *fastest_tables({"selection": results["fastest"]}),
        *_per_second(outcome),
    ]


def _per_iteration(results: Record) -> list[Markup]:
    longest = max(BUDGETS)
    text = (
        f"Mean errors over {RUNS} runs from the most probable model: the median over "
        f'{len(results["P"])} data sets ({len(results["auto_F"])} for "auto" with the '
        "paper's objectives), and their range. "
        f"Data sets passed over because no partition was found in the band: "
        f"{results['skipped_data_sets']}. Add/delete/swap proposes a toggle or a swap with equal "
        "chances; the paper does not define its version."
    )
    parts = [tag("h3", "Errors per iteration"), tag("p", text)]
    for kernel in ("F", "relaxation"):
        over_random = gains(results, kernel, longest, "pip", "random")
        finding = (
            f"At T = {longest:,}, the random partition's error in inclusion probabilities is "
            f"{span(over_random)} times that of balanced {kernel}, which does better on "
            f"{sum(gain > 1 for gain in over_random)} of {len(over_random)} data sets."
        )
        parts.append(tag("p", finding))
    for steps in BUDGETS:
        lines = [
            (
                name,
                *(
                    tables.ranged(
                        [record["errors"][str(steps)][error] for record in results[kernel]]
                    )
                    for error in ERRORS
                ),
                tables.ranged(gains(results, kernel, steps, "pip")),
            )
            for kernel, name in KERNEL_NAMES.items()
        ]
        parts.append(
            table((f"T = {steps:,}", *ERROR_NAMES.values(), "gain over P (inclusion)"), lines)
        )
    return parts


def _per_second(outcome: Outcome) -> list[Markup]:
    plain, lines = rate_of(outcome, "P"), []
    for kernel, name in KERNEL_NAMES.items():
        rate = rate_of(outcome, kernel)
        crossing = rate.overtakes(plain)
        lines.append(
            (
                name,
                f"{rate.setup_seconds:.2g}",
                f"{rate.steps_per_second / 1e6:.3g}",
                *(f"{rate.errors[error]:.1e}" for error in ERRORS),
                "" if kernel == "P" else "never" if math.isinf(crossing) else f"{crossing:.2g}",
            )
        )
    short, long = (str(steps) for steps in BUDGETS)
    fall = median(
        r["errors"][short]["pip"] / r["errors"][long]["pip"] for r in outcome.results["P"]
    )
    method = (
        "Medians over the data sets, in CPU time on one core. Unlike the rest of this page, they "
        "change from run to run. Set-up covers listing the models, finding the blocks and building "
        "the tables that every kernel here, P included, samples from. The four errors are "
        f"estimates for one second of sampling, carried on from T = {BUDGETS[1]:,} at the rate "
        f"1/√T. That rate predicts a fall by {math.sqrt(BUDGETS[1] / BUDGETS[0]):.2f} between the "
        f"two budgets, where P's error in inclusion probabilities fell by {fall:.2f}."
    )
    exact = median(timing["seconds"] for timing in outcome.timings["exact"])
    moral = (
        f"Listing the models and summing over them takes {exact:.2g} s and has no sampling error. "
        "Once pi is listed, exact sums need no sampler: listed chains are for designing and "
        "studying kernels."
    )
    header = (
        "kernel",
        "set-up (s)",
        "million steps/s",
        *ERROR_NAMES.values(),
        "passes P after (s)",
    )
    return [tag("h3", "Errors per second"), tag("p", method), table(header, lines), tag("p", moral)]
