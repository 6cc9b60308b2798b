"""One sampling engine, for spaces whose states cannot be listed.

A state is an array `x` whose entry j is one of ``cardinalities[j]`` values.

- `core`: a `Target` gives log weights, and a `Move` changes the state and keeps pi. Both are named
  tuples with plain methods, so one text runs compiled or, for a Python density, as Python. The
  `driver` adapts, runs the kept `chains` towards a `goal` within a `budget`, and acts on doubts.
- `moves`: those that suit every target. A target may bring its own.
- `adaptation`: `rounds` of runs. Each `survey` shows slow `functions`; the target's `proposer`
  offers `candidates`; `choice` sets their rates; and `tempering` is the last resort.
- `diagnostics`: `estimates` with their errors, and the `verdict`.

CONTRIBUTING.md shows how to add a target or a move.
"""
