"""Why a column cannot be a predictor, and one refusal that names every such column."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from blockmix._listed.chain.names import quoted
from blockmix._runtime.errors import InputError

MAX_DETAILED = 8
_MAX_NAMED = 200
BINOMIAL_HINT = ' For its two categories, pass family="binomial".'

_REMEDIES = {
    "gap": 'Fill the gaps, pass missing="drop" to leave out their rows, or {drop}.',
    "empty": "Fill it in, or {drop}.",
    "cell": "Correct the cell, or {drop}.",
    "decimal": 'Pass decimal="point" or decimal="comma".',
    "quantity": "Write bare numbers, pass factors=[{name}] if these are categories, or {drop}.",
    "date": "Turn it into a number, such as days since the start, or {drop}.",
    "levels": "Merge its levels, or {drop}.",
    "response": "The response must be a number in every row, or one of two words if binomial.",
    "response gap": 'Fill the gaps, or pass missing="drop" to leave out their rows.',
    "heading": "Give it one in the header, or remove it.",
}

_AMOUNT = r"[-+\u2212]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d+)?"
_CURRENCY = r"[a-z]{0,3}[$£¥¢\u20a0-\u20bf]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|sek|nok|kr\.?|rs\.?"
_QUANTITY = re.compile(
    rf"[-+(]?[<>~≈≤≥=]* ?(?:{_CURRENCY})? ?{_AMOUNT}(?!st$|nd$|rd$|th$)"
    r"(?P<unit>\)?|\s?[^\d\s.,:+_-][^\d\s]{0,11}\d?(?: [^\d\s]{1,12})?|\s?(?:±|\+/?-).*)"
    r"|\D{1,4} -?\d+[.,]\d+",
    re.IGNORECASE,
)
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{4}([-/.])\d{1,2}\1\d{1,2}|\d{1,2}([-/.]) ?\d{1,2}\2 ?(?:\d\d){1,2}"
    r"|(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])|\d{4}年\d{1,2}月(?:\d{1,2}日)?"
    rf"|{_DAY}[- /]?{_MONTH}(?:[- /,]*\d{{2,4}})?|{_MONTH}[- /](?:{_DAY},? )?\d{{1,4}})"
    rf"(?:[t ,]+{_TIME})?|{_TIME}",
    re.IGNORECASE,
)


class Fault(NamedTuple):
    """A column, what is wrong with it as a sentence, and the `kind` that decides the remedy."""

    kind: str
    name: Any
    detail: str


def title(name: Any) -> str:
    """A column at the start of a sentence."""
    return f"Column {quoted(name)}"


def are_dates(texts: Collection[str]) -> bool:
    """Whether most of these distinct `texts` are dates or times of day.

    >>> are_dates(["2024-03-01", "1 March 2024", "3/1/24 10:30"]), are_dates(["May", "June"])
    (True, False)
    """
    return 2 * sum(_DATE.fullmatch(text.strip()) is not None for text in texts) > len(texts)


def are_quantities(texts: Collection[str]) -> bool:
    """Whether at least half of these distinct `texts` are numbers, bare or with a unit or a sign.

    >>> are_quantities(["$10.5", "12 kg", "<0.1"]), are_quantities(["1st", "18-25", "S1"])
    (True, False)
    """
    matches = [match for text in texts if (match := _QUANTITY.fullmatch(text.strip()))]
    units = {match["unit"] for match in matches}
    # Codes such as 1AB and 2XY have a different "unit" each.
    return 2 * len(matches) >= len(texts) > 0 and len(units) <= max(3, len(matches) // 4)


def text_fault(name: Any, texts: Sequence[str]) -> Fault | None:
    """Why a column with these distinct `texts` should not be taken for a factor unasked."""
    if are_dates(texts):
        return Fault("date", name, f"{title(name)} holds dates, such as {quoted(texts[0])}.")
    if are_quantities(texts):
        odd = next((text for text in texts if not re.fullmatch(_AMOUNT, text)), texts[0])
        return Fault(
            "quantity", name, f"{title(name)} holds text among numbers, such as {quoted(odd)}."
        )
    return None


def level_fault(name: Any, levels: Sequence[Any], rows: int) -> Fault | None:
    """A factor with nearly as many levels as rows would fit any response."""
    if len(levels) <= rows / 2 + 1:
        return None
    held = "text" if isinstance(levels[0], str) else "a factor"
    return Fault(
        "levels",
        name,
        f"{title(name)} holds {held} with {len(levels):,} levels in {rows:,} rows, such as "
        f"{quoted(levels[0])}, so it nearly names each row.",
    )


def refuse(faults: Sequence[Fault], drop: Callable[[Any], str] = lambda name: "drop it") -> None:
    """Raise one `InputError` for all `faults`, if any. `drop` says how to leave a column out."""
    paragraphs = []
    for kind in dict.fromkeys(fault.kind for fault in faults):
        alike = [fault for fault in faults if fault.kind == kind]
        lines = [fault.detail for fault in alike[:MAX_DETAILED]]
        if others := [quoted(fault.name) for fault in alike[MAX_DETAILED:_MAX_NAMED]]:
            more = f" and {len(alike) - _MAX_NAMED:,} more" if len(alike) > _MAX_NAMED else ""
            lines.append(f"Likewise the columns {', '.join(others)}{more}.")
        first = alike[0].name
        remedy = _REMEDIES[kind].format(name=quoted(first), drop=drop(first))
        paragraphs.append(("\n  " if len(alike) > 1 else " ").join([*lines, remedy]))
    if len(faults) > 1:
        paragraphs.insert(0, f"{len(faults):,} columns cannot be used as they are.")
    if faults:
        raise InputError("\n- ".join(paragraphs))
