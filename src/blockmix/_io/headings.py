"""What the headings of columns commonly mean."""

import re
from collections.abc import Sequence

from blockmix._listed.chain.totals import TOTAL as TOTAL

_SUFFIX = r"(state|node|vertex|id|name)*"
SOURCE = rf"(state|node)?(from|source|src|origin|orig|start|before|prev|previous|current){_SUFFIX}"
TARGET = rf"(state|node)?(to|target|tgt|dst|dest|destination|end|after|next){_SUFFIX}"
COUNT = r"n|counts?|freq|frequency|transitions|(n|num)(transitions|moves)"
PROBABILITY = r"p|prob|probability|transitionprob(ability)?|percent|pct"
WEIGHT = r"w|weights?|strength|conductance|similarity|value"
AMOUNTS = (PROBABILITY, COUNT, WEIGHT)
AMOUNT = "|".join(AMOUNTS)
INDEX = r"|rownames?|rowid|row|index|idx|unnamed0|no"
TIME = r"t|time[a-z]{0,5}|steps?|frames?|iter|iteration|draw|date|datetime|day|week|month|year|wave"
RUN = (
    r"id|(run|chain|traj|trajectory|subject|patient|person|user|customer|session|replica|replicate"
    r"|sequence|seq|walker|episode|individual|animal|track)(id|no|number)?"
)
STATE = r"states?|status|dtraj|cluster|label|x"
LABEL = f"{INDEX}|{TIME}|{RUN}"
STEP = rf"({TIME}|visit|round|period)\d{{1,9}}|(19|20)\d\d"

_LETTER_PAIRS = (("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"))


def means(heading: str, meaning: str) -> bool:
    """Whether `heading` has that meaning, whatever its case and punctuation.

    >>> means("From_Node", SOURCE), means("Fromage", SOURCE)
    (True, False)
    """
    return re.fullmatch(meaning, _bare(heading)) is not None


def columns_meaning(headings: Sequence[str], meaning: str) -> list[int]:
    """The columns whose headings have that meaning."""
    return [at for at, heading in enumerate(headings) if means(heading, meaning)]


def edge_columns(headings: Sequence[str]) -> tuple[int, int] | None:
    """The columns that hold the two ends of each edge, if the headings say so."""
    targets = columns_meaning(headings, TARGET)
    sources = targets and (columns_meaning(headings, SOURCE) or columns_meaning(headings, "state"))
    return (sources[0], targets[0]) if sources else None


def step_columns(headings: Sequence[str]) -> list[int]:
    """The columns with headings such as t1, t2 or 2019, 2020, in the order of their numbers."""
    steps = {at: _bare(headings[at]) for at in columns_meaning(headings, STEP)}
    stems = {re.sub(r"\d", "", step) for step in steps.values()}
    order = sorted(steps, key=lambda at: int(re.sub(r"\D", "", steps[at])))
    return order if len(steps) > len(stems) == 1 else []


def is_pair(headings: Sequence[str]) -> bool:
    """Whether the first two headings look like a pair, as node1 and node2, or i and j, do."""
    first, second, *_ = *map(_bare, headings[:2]), "", ""
    twins = first[:-1] == second[:-1] and first[-1:] + second[-1:] in ("12", "ab", "ij", "xy")
    return (twins and len(first) > 1) or (first, second) in _LETTER_PAIRS


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
