"""Ages and the names of their columns, as people write them."""

import re
import unicodedata
from dataclasses import dataclass

from bidsapp.tables import key

_MONTHS_IN = {
    **dict.fromkeys(("y", "yr", "year"), 12.0),
    **dict.fromkeys(("m", "mo", "month"), 1.0),
    **dict.fromkeys(("w", "wk", "week"), 7 / 30.4375),
    **dict.fromkeys(("d", "day"), 1 / 30.4375),
}
_UNKNOWN = {"", "n/a", "na", "nan", "#n/a", "none", "null", "-", "?", "unknown"}
_NUMBER = r"\d*[.,]?\d+(?:e[+-]?\d{1,2})?"
_AGE = re.compile(rf"[>+]?\s*({_NUMBER})(?:\s*[-\u2013]\s*({_NUMBER}))?\s*\+?\s*([a-z]*)")
_OCCASION = r"(?:mri?_?)?(?:scan(?:ning)?|mri?|session|ses|visit|acquisition|acq|imaging)"
_COLUMN = re.compile(
    rf"(?P<before>{_OCCASION}_?)?age(?P<after>_?(?:at_?)?{_OCCASION})?"
    r"(?:_?[(\[]?(?:in_?)?(?P<unit>[a-z]+)[)\]]?)?"
)
OLDEST_MONTHS = 125 * 12


@dataclass(frozen=True)
class AgeColumn:
    name: str
    #: Whether its name says that it is the age at the scan.
    at_scan: bool
    #: None where its name holds no unit.
    months_per_unit: float | None


def months_in(unit: str) -> float | None:
    return _MONTHS_IN.get(key(unit).strip("()").removesuffix("(s").removesuffix("s"))


def parse_age(text: str, months_per_unit: float) -> float | None:
    """Months, or None for a missing value. A range gives its middle."""
    text = unicodedata.normalize("NFKC", text).strip().strip("'").lower()
    if text in _UNKNOWN:
        return None
    match = _AGE.fullmatch(text)
    factor = months_in(match[3]) if match and match[3] else months_per_unit
    if match is None or factor is None:
        raise ValueError(f"{text!r} is not an age")
    if re.fullmatch(r"[1-9]\d?,\d{3}", match[1]) and factor < 1:
        raise ValueError(f"the comma in {text!r} could mark decimals or thousands")
    ends = [float(number.replace(",", ".")) for number in match.groups()[:2] if number]
    months = factor * sum(ends) / len(ends)
    if months > OLDEST_MONTHS:
        raise ValueError(f"{text!r} is over 125 years; give the column's Units in its JSON sidecar")
    return months


def age_column(name: str) -> AgeColumn | None:
    """None for another column, such as `age_group` or `gestational_age`. `name` is a `key`."""
    match = _COLUMN.fullmatch(name)
    if match is None or (match["unit"] and not months_in(match["unit"])):
        return None
    return AgeColumn(name, bool(match["before"] or match["after"]), months_in(match["unit"] or ""))
