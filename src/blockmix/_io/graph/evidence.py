"""Evidence files: a JSON object by name, or UAI's pairs of positions."""

import json
import re

import numpy as np

from blockmix._io import source
from blockmix._io.graph.text import read_text
from blockmix._io.graph.uai import numbers_in
from blockmix._listed.chain.names import quoted
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.naming import Findings, Naming

_FORMS = 'Evidence is a JSON object such as {"rain": "yes"}, or UAI\'s "n variable state ..".'


def read_evidence(path: source.PathLike, naming: Naming) -> Findings:
    """The observations in a file, perhaps compressed, checked against the model's names."""
    with source.naming(path):
        text = read_text(path)
        if text.lstrip().startswith("{"):
            return naming.evidence(_json_pairs(text))
        evidence: Findings = {}
        for variable, state in _uai_pairs(text):
            if variable >= len(naming.variables):
                raise InputError(
                    f"The model has no variable {variable}: UAI evidence counts them from 0 to "
                    f"{len(naming.variables) - 1}. Is this the evidence of another model?"
                )
            if state >= (count := len(naming.states(variable))):
                raise InputError(
                    f"Variable {quoted(naming.variables[variable])} has no state {state}: UAI "
                    f"evidence counts its states from 0 to {count - 1}."
                )
            naming.observe(evidence, variable, state)
        return evidence


class _Pairs(list[tuple[str, object]]):
    """A JSON object. A dict would keep only the last of two values for one name."""

    def items(self) -> "_Pairs":
        return self


def _json_pairs(text: str) -> _Pairs:
    try:
        pairs: _Pairs = json.loads(text, object_pairs_hook=_Pairs)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is truncated or damaged ({error}). {_FORMS}") from None
    for name, state in pairs:
        if type(state) is list:
            raise InputError(
                f"{quoted(name)} must have one state, not several values, or else likelihoods such "
                f'as {{"yes": 0.8, "no": 0.1}}. {_FORMS}'
            )
    return pairs


def _uai_pairs(text: str) -> list[list[int]]:
    """``n variable state ..``, or the same after a count of samples, which must be 1."""
    try:
        numbers = numbers_in(text)
    except InputError as error:
        raise InputError(f"{error} {_FORMS}") from None
    if not len(numbers):
        warn("The evidence file is empty, so nothing is observed.")
        return []
    if not (whole := (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))).all():
        raise InputError(f"{numbers[whole.argmin()]:g} is no count or position. {_FORMS}")
    values = numbers.astype(np.int64)
    if _has_a_line_for_each_sample(text, int(values[0])):
        raise InputError(f"The file holds {values[0]:,} samples of evidence. Keep one to a file.")
    if len(values) % 2 == 0 and values[0] == 1:
        values = values[1:]
    if len(values) != 1 + 2 * values[0]:
        raise InputError(
            f"The evidence is truncated or miscounted: {values[0]:,} observations need "
            f"{2 * values[0]:,} numbers, and {len(values) - 1:,} follow. It must hold one sample."
        )
    pairs: list[list[int]] = values[1:].reshape(-1, 2).tolist()
    return pairs


def _has_a_line_for_each_sample(text: str, samples: int) -> bool:
    """Several samples can have as many numbers as one, but not in lines of this shape."""
    lines = [words for line in re.sub("#.*", "", text).split("\n") if (words := line.split())]
    if samples < 2 or len(lines) != samples + 1 or len(lines[0]) != 1:
        return False
    return all(len(words) == 1 + 2 * float(words[0]) for words in lines[1:])
