"""`blockmix infer`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from blockmix._cli.running import json_option, run_options, running
from blockmix._cli.wording import in_flags
from blockmix._io.output import check_output, require_disk, write_csv
from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._targets.graph.model.naming import Findings, Naming

_OPTIONS = ("method", "precision", "seconds", "largest_table", "chains", "draws", "log_z")
# The flags that cannot go with each of the other two questions.
_EXCLUDED = {
    "cases": ("evidence", "given", "most_probable", "draws", "report"),
    "most_probable": ("targets", "draws", "report", "method", "precision", "chains", "log_z"),
}
_FLAGS = {
    r"""\bmethod=["'](\w+)["']""": r"--method \1",
    r"\b(largest_table|precision|seconds|chains|draws)=": r"--\1 ",
    r"^(precision|seconds|chains|draws)(?= must)": r"--\1",
    r"^do(?= cuts| gives)": "--do",
    r"Read a Bayesian network with .*from_model": "Use the file of a Bayesian network",
    r"(?<=Raise )seconds\b": "--seconds",
    r"(?<![\w'])(--)?largest_table\b": "--largest-table",
}


@click.command("infer")
@click.argument("path", metavar="MODEL", type=click.Path(readable=False))
@click.option("--evidence", metavar="FILE", help="Observations, as UAI evidence or JSON.")
@click.option(
    "--given", multiple=True, metavar="VARIABLE=STATE", help="An observation; may be repeated."
)
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="VARIABLE",
    help="A variable wanted, or A,B for a joint law; may be repeated [default: all].",
)
@click.option(
    "--do", multiple=True, metavar="VARIABLE=STATE", help="Force a variable; may be repeated."
)
@click.option("--cases", metavar="TABLE", help="Answer for the evidence in each row of a table.")
@click.option("--most-probable", is_flag=True, help="Find the most probable assignment instead.")
@click.option(
    "-o", "--output", metavar="FILE", help="Write the result: .csv, or .MAR for marginals."
)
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
    path: str, seed: int, workers: int | None, scheduler: str | None, as_json: bool, **flags: Any
) -> None:
    """Answer a question about a graphical MODEL, in UAI, BIF, XMLBIF, Hugin NET or XDSL.

    By default, find its marginals. They are exact where the tables of elimination fit, and sampled
    elsewhere.
    """
    import blockmix as bm
    from blockmix._cli import infer_output
    from blockmix._io.graph import results
    from blockmix._io.graph.cases import case_table

    flags = {n: v for n, v in flags.items() if v is not None and v is not False and v != ()}
    _check(path, flags)
    with running(workers, scheduler) as executor, in_flags(_FLAGS) as warnings:
        model = bm.read_model(path)
        naming = model._model.naming
        options = {name: flags[name] for name in _OPTIONS if name in flags}
        options |= {"rng": seed, "executor": executor}
        options["do"] = _findings(naming, "--do", flags.get("do", ()))
        if "targets" in flags:
            options["targets"] = [_target(naming, text) for text in flags["targets"]]
        output = flags.get("output")
        if "cases" in flags:
            table = case_table(flags["cases"], naming)
            cases = bm.infer_cases(model, table, **options)
            if output:
                write_csv(output, results.case_rows(table, cases._answers))
            show = partial(infer_output.show_cases, cases, None if output else table)
        elif "most_probable" in flags:
            best = bm.most_probable(model, _evidence(naming, flags), **options)
            if output:
                write_csv(output, [("variable", "state"), *best.assignment.items()])
            show = partial(infer_output.show_assignment, best)
        else:
            if "draws" in flags:
                size = flags.get("chains", 4) * flags["draws"] * len(model.variables)
                require_disk(flags["draws_to"], size)
            answer = bm.infer(model, _evidence(naming, flags), **options)._answer
            if output:
                results.write_marginals(output, answer)
            if "draws" in flags:
                results.write_draws(flags["draws_to"], answer)
            if "report" in flags:
                from blockmix._report.inference import write_report

                write_report(flags["report"], answer, warnings, model_path=path)
            show = partial(infer_output.show_marginals, answer)
    show(as_json)


def _check(path: str, flags: dict[str, Any]) -> None:
    """Refuse flags that do not go together, and outputs that cannot be written."""
    from blockmix._io.graph import results

    def flag(name: str) -> str:
        return "--target" if name == "targets" else f"--{name.replace('_', '-')}"

    if ("draws" in flags) != ("draws_to" in flags):
        raise InputError("--draws N and --draws-to FILE go together. Give both, or neither.")
    for question, excluded in _EXCLUDED.items():
        for name in excluded:
            if question in flags and name in flags:
                raise InputError(f"{flag(name)} does not go with {flag(question)}. Leave one out.")
    if "cases" in flags and "targets" not in flags:
        raise InputError("--cases needs at least one --target VARIABLE.")
    every_marginal = not flags.keys() & {"targets", "most_probable"}
    taken = [path, *(flags[name] for name in ("evidence", "cases") if name in flags)]
    for name, suffixes in (
        ("output", results.MARGINAL_SUFFIXES if every_marginal else (".csv",)),
        ("draws_to", results.DRAW_SUFFIXES),
        ("report", None),
    ):
        if name in flags:
            check_output(flags[name], inputs=taken, suffixes=suffixes)
            taken.append(flags[name])


def _evidence(naming: "Naming", flags: dict[str, Any]) -> dict[Any, Any]:
    from blockmix._io.graph.evidence import read_evidence

    known = read_evidence(flags["evidence"], naming) if "evidence" in flags else {}
    return _findings(naming, "--given", flags.get("given", ()), known)


def _findings(
    naming: "Naming", flag: str, texts: tuple[str, ...], known: "Findings | None" = None
) -> dict[Any, Any]:
    """Names may hold an equals sign too, as the state >=7.5 does."""
    pairs = []
    for text in texts:
        splits = [(text[:k].strip(), text[k + 1 :].strip()) for k, c in enumerate(text) if c == "="]
        if not splits:
            raise InputError(f"{flag} takes VARIABLE=STATE, such as rain=yes, not {text!r}.")
        pairs.append(next((s for s in splits if naming.position(s[0]) is not None), splits[0]))
    return naming.named(naming.evidence(pairs, known))


def _target(naming: "Naming", text: str) -> Any:
    """Commas part the variables of a joint law, but for those within a name."""
    pieces, names = text.split(","), []
    while pieces:
        starts = [",".join(pieces[:end]).strip() for end in range(len(pieces), 0, -1)]
        name = next((start for start in starts if naming.lookup(start) is not None), starts[-1])
        names.append(naming.variables[naming.find(name)])
        pieces = pieces[name.count(",") + 1 :]
    return names[0] if len(names) == 1 else tuple(names)
