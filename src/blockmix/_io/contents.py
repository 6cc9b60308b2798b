"""What the reader of each format is asked, and what it hands back."""

from dataclasses import dataclass

from blockmix._listed.chain.matrices import Matrix
from blockmix._listed.chain.names import Names
from blockmix._runtime.arrays import Ints


@dataclass(frozen=True)
class Hints:
    """The options of `read_chain`. None leaves a question to the evidence in the file."""

    kind: str | None = None
    column: str | None = None
    header: bool | None = None
    dataset: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    transpose: bool = False
    lag: int = 1
    lazy: float = 0.0
    largest_component: bool = False
    reversibilize: bool = False


@dataclass(frozen=True)
class Entries:
    """A square matrix, with the names of its states."""

    matrix: Matrix
    names: Names
    layout: str  # How the file was arranged, in the words that the user is told.
    kind: str | None = None  # What the layout itself settles the numbers to be.
    decimals: int | None = None  # How many the numbers are written with, if all have the same.


@dataclass(frozen=True)
class Runs:
    """Observed runs, end to end."""

    found: Names  # The distinct steps as the file has them, marks of gaps included.
    codes: Ints  # Each step's position in `found`.
    lengths: Ints
    layout: str
    literal: bool = False  # Whether every step is a state, even -1 or NA, as in our own draws.
    transposable: bool = False
