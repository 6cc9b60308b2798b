"""Models of pgmpy, pyAgrum and dimod, read through their own methods. None is imported here."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model, checked_tables, from_tables, named_states
from blockmix._targets.graph.model.limits import require_at_most
from blockmix._targets.graph.model.networks import Network
from blockmix._targets.graph.model.pairwise import SPINS, quadratic

_VALUES = {"SPIN": SPINS, "BINARY": (0, 1)}


def adapted(model: Any) -> Model:
    """The argument of `FactorGraph.from_model`."""
    for kind in type(model).__mro__:
        library = kind.__module__.partition(".")[0].lower()
        if convert := _CONVERTERS.get((library, kind.__name__)):
            return convert(model)
    raise InputError(
        "Expected a discrete Bayesian or Markov network of pgmpy or pyAgrum, or a dimod quadratic "
        f"model without constraints, not {type(model).__name__}. For a file, use read_model."
    )


def _pgmpy_network(model: Any) -> Model:
    tables = model.get_cpds()
    by_variable = {table.variable: table for table in tables}
    if missing := [node for node in model.nodes() if node not in by_variable]:
        raise InputError(f"The network has no table for {listed(missing)}. Call add_cpds first.")
    for node, table in by_variable.items():
        if set(table.variables[1:]) != set(model.get_parents(node)):
            raise InputError(
                f"The table of {quoted(node)} is not conditioned on that node's parents. Run the "
                "network's check_model."
            )
    network = Network()
    for node in model:
        network.declare(node, by_variable[node].state_names[node])
    for node, table in by_variable.items():
        network.link(node, table.variables[1:])
    return network.model(
        lambda node: np.moveaxis(_aligned(by_variable[node], network.states), 0, -1)
    )


def _pgmpy_markov(model: Any) -> Model:
    states = _pgmpy_states(model.get_factors())
    if missing := [node for node in model.nodes() if node not in states]:
        raise InputError(
            f"No factor gives the states of {listed(missing)}. Call add_factors first."
        )
    return _pgmpy_tables({node: states[node] for node in model.nodes()}, model.get_factors())


def _pgmpy_factors(model: Any) -> Model:
    return _pgmpy_tables(_pgmpy_states(model.get_factors()), model.get_factors())


def _pgmpy_states(tables: list[Any]) -> dict[Any, list[Any]]:
    states: dict[Any, list[Any]] = {}
    for table in tables:
        for name in table.variables:
            states.setdefault(name, table.state_names[name])
    return states


def _pgmpy_tables(states: dict[Any, list[Any]], tables: list[Any]) -> Model:
    return from_tables(states, ((t.variables, _aligned(t, states)) for t in tables), log=False)


def _aligned(table: Any, states: Mapping[Any, Sequence[Any]]) -> Any:
    """Each of pgmpy's tables has its own list of a variable's states, perhaps in another order."""
    values = np.asarray(table.values)
    for axis, name in enumerate(table.variables):
        own, common = list(table.state_names[name]), list(states[name])
        if own != common:
            if set(own) != set(common):
                raise InputError(
                    f"Variable {quoted(name)} has the states {listed(common)} in one table and "
                    f"{listed(own)} in another. Give every table the same state_names."
                )
            values = values.take([own.index(state) for state in common], axis)
    return values


def _agrum_states(model: Any) -> dict[str, Any]:
    variables = map(model.variable, sorted(model.nodes()))
    return {variable.name(): variable.labels() for variable in variables}


def _agrum_network(model: Any) -> Model:
    """The axes of pyAgrum's arrays run opposite to its names, of which the child's is the first."""
    network = Network()
    for name, states in _agrum_states(model).items():
        network.declare(name, states)
    for name in network.states:
        network.link(name, model.cpt(name).names[:0:-1])

    def entries(name: str) -> Any:
        # A noisy, logit or aggregator node stores no table, and its own toarray() reads garbage.
        table = model.cpt(name)
        stored = type(table)()
        for variable in table.variablesSequence():
            stored.add(variable)
        stored.fillWith(table)
        return np.array(stored.toarray())

    return network.model(entries)


def _agrum_field(model: Any) -> Model:
    tables = map(model.factor, model.factors())
    return from_tables(_agrum_states(model), ((t.names[::-1], t.toarray()) for t in tables), False)


def _dimod_binary(model: Any) -> Model:
    variables, values = list(model.variables), _VALUES[model.vartype.name]
    naming, _ = named_states(dict.fromkeys(variables, values))
    require_at_most(len(variables) + model.num_interactions, "factors")
    linear, (rows, columns, biases), offset = model.to_numpy_vectors(variables)
    fields, couplings = -np.asarray(linear, np.float64), -np.asarray(biases, np.float64)
    if not (np.isfinite(fields).all() and np.isfinite(couplings).all() and np.isfinite(offset)):
        raise InputError("The model has a NaN or infinite bias. Every bias must be finite.")
    edges = np.column_stack([rows, columns]).astype(np.int64)
    return checked_tables(naming, quadratic(values, fields, edges, couplings, -offset), log=True)


def _dimod_quadratic(model: Any) -> Model:
    states: dict[Any, Any] = {}
    for name in model.variables:
        kind = model.vartype(name).name
        if kind == "REAL":
            raise InputError(f"Variable {quoted(name)} is real. Every variable must be discrete.")
        low, high = int(np.ceil(model.lower_bound(name))), int(np.floor(model.upper_bound(name)))
        states[name] = _VALUES.get(kind, range(low, high + 1))

    def factors() -> Iterator[tuple[list[Any], Any]]:
        yield [], -model.offset
        for name, bias in model.linear.items():
            yield [name], -bias * np.array(states[name])
        for (u, v), bias in model.quadratic.items():
            if u == v:
                yield [u], -bias * np.square(states[u], dtype=np.float64)
            else:
                require_at_most(len(states[u]) * len(states[v]), "entries", "A table on a pair")
                yield [u, v], np.outer(-bias * np.array(states[u]), states[v])

    return from_tables(states, factors(), log=True)


def _dimod_discrete(model: Any) -> Model:
    order = {name: j for j, name in enumerate(model.variables)}
    labelled = hasattr(model, "get_cases")
    states = {u: model.get_cases(u) if labelled else range(model.num_cases(u)) for u in order}

    # The base class goes by positions, where one with labelled cases goes by those only in part.
    base: Any = next(k for k in type(model).__mro__ if k.__name__ == "DiscreteQuadraticModel")

    def factors() -> Iterator[tuple[list[Any], Any]]:
        yield [], -model.offset
        for u in order:
            yield [u], -base.get_linear(model, u)
            for v in sorted(
                (v for v in model.adj[u] if order[v] > order[u]), key=order.__getitem__
            ):
                require_at_most(len(states[u]) * len(states[v]), "entries", "A table on a pair")
                yield [u, v], -base.get_quadratic(model, u, v, array=True)

    return from_tables(states, factors(), log=True)


_CONVERTERS = {
    ("pgmpy", "DiscreteBayesianNetwork"): _pgmpy_network,
    ("pgmpy", "BayesianNetwork"): _pgmpy_network,
    ("pgmpy", "DiscreteMarkovNetwork"): _pgmpy_markov,
    ("pgmpy", "MarkovNetwork"): _pgmpy_markov,
    ("pgmpy", "FactorGraph"): _pgmpy_factors,
    ("pgmpy", "ClusterGraph"): _pgmpy_factors,
    ("pyagrum", "BayesNet"): _agrum_network,
    ("pyagrum", "MarkovRandomField"): _agrum_field,
    ("dimod", "BinaryQuadraticModel"): _dimod_binary,
    ("dimod", "QuadraticModel"): _dimod_quadratic,
    ("dimod", "DiscreteQuadraticModel"): _dimod_discrete,
}
