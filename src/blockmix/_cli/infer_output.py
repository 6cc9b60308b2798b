"""What `blockmix infer` prints. A verdict comes last, where no table pushes it off the screen."""

from itertools import islice
from typing import Any

import click

from blockmix._api.cases import CaseInference
from blockmix._api.most_probable import MostProbable
from blockmix._cli.results import print_json, print_rows
from blockmix._io.graph.cases import CaseTable
from blockmix._io.graph.results import case_rows
from blockmix._io.output import csv_line
from blockmix._targets.graph.answer import Answer
from blockmix._targets.graph.model.naming import Naming
from blockmix._targets.graph.queries.joints import Law
from blockmix._targets.graph.queries.query import Query, Target

_SHOWN_ROWS = 10_000


def show_marginals(answer: Answer, as_json: bool) -> None:
    """A row for each state of each target."""
    if as_json:
        return print_json(_fields(answer))
    naming, query, fixed = answer.naming, answer.query, answer.query.fixed()
    table = [("variable", "state", "probability", "" if answer.exact else "std. error")]
    targets, states = answer.targets(), 0
    for target in targets:
        name, law = _shown(naming.joint_name(target)), answer.law(target)
        if (states := states + law.probabilities.size) > _SHOWN_ROWS and len(table) > 1:
            left = 1 + sum(1 for _ in targets)
            break
        if len(target) == 1 and (j := target[0]) in fixed:
            how = "forced" if j in query.forced else "observed"
            table.append((name, _shown(naming.states(j)[fixed[j]]), how, ""))
            continue
        for cell, (p, error) in enumerate(
            zip(law.probabilities.flat, law.errors.flat, strict=True)
        ):
            figures = (_exactly(p), "") if answer.exact else (f"{p:.4f}", f"{error:.5f}")
            table.append((name, _shown(naming.joint_state(target, cell)), *figures))
    else:
        left = 0
    _print(table, left, answer.overview())


def show_assignment(result: MostProbable, as_json: bool) -> None:
    """A row for each variable."""
    best = result._best
    if as_json:
        assignment = {str(name): state for name, state in result.assignment.items()}
        fields = {"exact": best.exact, "log_weight": best.log_weight, "assignment": assignment}
        return print_json(fields | _given(best.naming, best.query))
    notes = dict.fromkeys(best.query.fixed(), "observed") | dict.fromkeys(
        best.query.forced, "forced"
    )
    pairs = enumerate(islice(result.assignment.items(), _SHOWN_ROWS))
    rows = [(_shown(name), _shown(state), notes.get(j, "")) for j, (name, state) in pairs]
    _print([("variable", "state", ""), *rows], len(best.states) - len(rows), best.overview())


def show_cases(result: CaseInference, table: CaseTable | None, as_json: bool) -> None:
    """The `table` with its results as CSV; or if that went to a file, how many cases were exact."""
    answers = result._answers
    if as_json:
        fields = {"exact": result.exact, "converged": result.converged, "log_z": result.log_z}
        given = {"do": _given(answers.naming, answers.query)["do"]}
        print_json(fields | given | _laws(answers.naming, answers.laws()))
    elif table is None:
        print_rows(result._rows())
    else:
        for row in case_rows(table, answers):
            click.echo(csv_line(_shown(cell) if isinstance(cell, str) else cell for cell in row))


def _print(table: list[Any], left: int, overview: list[tuple[str, str]]) -> None:
    print_rows(table)
    if left:
        click.echo(f"-o and --json also give the other {left:,} variables.")
    click.echo()
    print_rows(overview)


def _fields(answer: Answer) -> dict[str, Any]:
    naming, solution = answer.naming, answer.solution
    log_z, log_z_mcse, log_z_lower = (solution.log_z or (None,) * 3)[:3]
    return {
        "exact": answer.exact,
        "converged": not solution.doubts,
        "log_z": log_z,
        "log_z_mcse": log_z_mcse,
        "log_z_lower": log_z_lower,
        **_given(naming, answer.query),
        **_laws(naming, {target: answer.law(target) for target in answer.targets()}),
        "rhat": dict(zip(map(str, naming.variables), solution.rhat.tolist(), strict=True)),
        "moves": [move._asdict() for move in solution.moves],
    }


def _given(naming: Naming, query: Query) -> dict[str, Any]:
    return {"evidence": naming.named(query.findings), "do": naming.named(query.forced)}


def _laws(naming: Naming, laws: dict[Target, Law]) -> dict[str, Any]:
    named = {str(naming.joint_name(target)): law for target, law in laws.items()}
    return {
        "states": {str(naming.variables[j]): list(naming.states(j)) for t in laws for j in t},
        "marginals": {name: law.probabilities for name, law in named.items()},
        "mcse": {name: law.errors for name, law in named.items()},
    }


def _exactly(probability: float) -> str:
    """A small probability must not look like an impossible state."""
    return f"{probability:.2e}" if 0 < probability < 1e-4 else f"{probability:.6f}"


def _shown(name: object) -> str:
    """A line break or an escape code in a name must not reach the terminal."""
    return str(name) if str(name).isprintable() else repr(name)
