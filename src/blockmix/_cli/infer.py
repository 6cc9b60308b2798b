"""`blockmix infer`."""

from typing import TYPE_CHECKING, Any

import click

from blockmix._cli.results import print_json, print_rows
from blockmix._cli.running import json_option, run_options, running
from blockmix._cli.wording import in_flags
from blockmix._io.output import check_output, require_disk
from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._targets.graph.answer import Answer
    from blockmix._targets.graph.model.naming import Naming

_SHOWN_STATES = 10_000
_FLAGS = {
    r"""\bmethod=["'](\w+)["']""": r"--method \1",
    r"\b(largest_table|precision|seconds|chains|draws)=": r"--\1 ",
    r"^(precision|seconds|chains|draws)(?= must)": r"--\1",
    r"(?<=Raise )seconds\b": "--seconds",
    r"(?<![\w'])(--)?largest_table\b": "--largest-table",
}


@click.command("infer")
@click.argument("path", metavar="MODEL", type=click.Path(readable=False))
@click.option("--evidence", metavar="FILE", help="Observations, as UAI evidence or JSON.")
@click.option(
    "--given", multiple=True, metavar="VARIABLE=STATE", help="An observation; may be repeated."
)
@click.option("-o", "--output", metavar="FILE", help="Write the marginals: .csv or .MAR.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="Draws to keep from each chain.")
@click.option("--draws-to", metavar="FILE", help="Write those draws: .csv or .npy.")
@click.option("--report", metavar="FILE", help="Write a one-page HTML report.")
@click.option("--log-z", is_flag=True, help="Estimate ln Z too, where it is not exact.")
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "averaged", "gibbs"]),
    help="[default: auto, which is exact where that fits and averaged elsewhere]",
)
@click.option(
    "--precision", type=float, metavar="E", help="Stop at this standard error [default: 0.005]."
)
@click.option(
    "--seconds", type=float, metavar="T", help="Stop then, compiling aside [default: 60]."
)
@click.option(
    "--largest-table",
    type=int,
    metavar="N",
    help="The most entries in a table of elimination [default: by memory and time].",
)
@click.option("--chains", type=int, metavar="C", help="Independent chains [default: 4].")
@run_options
@json_option
def command(
    path: str,
    evidence: str | None,
    given: tuple[str, ...],
    output: str | None,
    draws_to: str | None,
    report: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the marginals of a graphical MODEL, in UAI or BIF.

    They are exact where the tables of elimination fit, and sampled elsewhere.
    """
    import blockmix as bm
    from blockmix._io.graph import results

    if (options["draws"] is None) != (draws_to is None):
        raise InputError("--draws N and --draws-to FILE go together. Give both, or neither.")
    taken = [path] if evidence is None else [path, evidence]
    for target, suffixes in (
        (output, results.MARGINAL_SUFFIXES),
        (draws_to, results.DRAW_SUFFIXES),
        (report, None),
    ):
        if target is not None:
            check_output(target, inputs=taken, suffixes=suffixes)
            taken.append(target)

    chosen = {name: value for name, value in options.items() if value is not None}
    with running(workers, scheduler) as executor, in_flags(_FLAGS) as warnings:
        model = bm.read_model(path)
        observed = _observed(model._model.naming, evidence, given)
        if draws_to is not None:
            require_disk(draws_to, chosen.get("chains", 4) * chosen["draws"] * len(model.variables))
        answer = bm.infer(model, observed, rng=seed, executor=executor, **chosen)._answer
        if output is not None:
            results.write_marginals(output, answer)
        if draws_to is not None:
            results.write_draws(draws_to, answer)
        if report is not None:
            from blockmix._report.inference import write_report

            write_report(report, answer, warnings, model_path=path)
    if as_json:
        print_json(_fields(answer))
    else:
        _print_text(answer)


def _observed(naming: "Naming", path: str | None, given: tuple[str, ...]) -> dict[Any, Any]:
    from blockmix._io.graph.evidence import read_evidence

    known = {} if path is None else read_evidence(path, naming)
    evidence = naming.evidence((_observation(naming, text) for text in given), known)
    return {naming.variables[j]: naming.states(j)[k] for j, k in evidence.items()}


def _observation(naming: "Naming", text: str) -> tuple[str, str]:
    """Names may hold an equals sign too, as the state >=7.5 does."""
    splits = [(text[:k].strip(), text[k + 1 :].strip()) for k, c in enumerate(text) if c == "="]
    if not splits:
        raise InputError(f"--given takes VARIABLE=STATE, such as rain=yes, not {text!r}.")
    return next((pair for pair in splits if naming.position(pair[0]) is not None), splits[0])


def _fields(answer: "Answer") -> dict[str, Any]:
    naming, solution = answer.naming, answer.solution
    names = [str(name) for name in naming.variables]
    log_z, log_z_mcse, log_z_lower = (solution.log_z or (None,) * 3)[:3]
    return {
        "exact": answer.exact,
        "converged": not solution.doubts,
        "log_z": log_z,
        "log_z_mcse": log_z_mcse,
        "log_z_lower": log_z_lower,
        "evidence": {names[j]: naming.states(j)[k] for j, k in answer.evidence.items()},
        "states": {name: list(naming.states(j)) for j, name in enumerate(names)},
        "marginals": {name: naming.part(solution.marginals, j) for j, name in enumerate(names)},
        "mcse": {name: naming.part(solution.mcse, j) for j, name in enumerate(names)},
        "rhat": dict(zip(names, solution.rhat.tolist(), strict=True)),
        "moves": [move._asdict() for move in solution.moves],
    }


def _print_text(answer: "Answer") -> None:
    """The verdict comes last, where a long table cannot push it off the screen."""
    naming, solution = answer.naming, answer.solution
    shown = max(1, int(naming.state_starts.searchsorted(_SHOWN_STATES, "right")) - 1)
    table = [("variable", "state", "probability", "" if answer.exact else "std. error")]
    for j in range(shown):
        name, states = _shown(naming.variables[j]), naming.states(j)
        if j in answer.evidence:
            table.append((name, _shown(states[answer.evidence[j]]), "observed", ""))
            continue
        marginal, errors = naming.part(solution.marginals, j), naming.part(solution.mcse, j)
        for state, probability, error in zip(states, marginal, errors, strict=True):
            figures = (
                (_exactly(probability), "")
                if answer.exact
                else (f"{probability:.4f}", f"{error:.5f}")
            )
            table.append((name, _shown(state), *figures))
    print_rows(table)
    if shown < len(naming.variables):
        click.echo(
            f"-o and --json also give the other {len(naming.variables) - shown:,} variables."
        )
    click.echo()
    print_rows(answer.overview())


def _exactly(probability: float) -> str:
    """A small probability must not look like an impossible state."""
    return f"{probability:.2e}" if 0 < probability < 1e-4 else f"{probability:.6f}"


def _shown(name: object) -> str:
    """A line break or an escape code in a name must not reach the terminal."""
    return str(name) if str(name).isprintable() else repr(name)
