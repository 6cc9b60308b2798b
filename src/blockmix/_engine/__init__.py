"""One sampling engine, for spaces whose states cannot be listed.

A state is an array `x` whose entry j is one of ``cardinalities[j]`` values.

- `protocols`: a `Target` gives log weights, and a `Move` changes the state and keeps pi. Both are
  named tuples with plain methods, so one text runs compiled or, for a Python density, as Python.
- `sites`, `windows` and `flips`: the moves that suit every target. A target may bring its own.
- `kernel`: a step applies each move at each temperature. `runner` makes steps on an executor.
- `tuning`: the pilot. It finds slow `modes`, lists `candidates` for blocks, makes its `choice`,
  bridges a broken `support`, and turns to `tempering` if its runs still disagree.
- `driver`: `sample` freezes the `Plan` that a target's tuner returns, runs the kept chains until
  the stopping rule is met, and gives `estimates` with the doubts that `verdict` raises.
- `probes`: last checks, for a phase that no start led to and a support that tempering only hides.

To add a target, write its `Target` and call `driver.sample` with a tuner made of the parts
in `tuning`, as _targets/density/pilot.py does. Then list it, or a new move, in the contract
test, tests/engine/test_contract.py.
"""
