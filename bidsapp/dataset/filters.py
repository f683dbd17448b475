"""fMRIPrep's filter file, as PyBIDS queries. Values become patterns, to forgive their spelling."""

import re
from pathlib import Path
from typing import Any

from bids.layout import Query
from bids.layout.models import Config

from bidsapp.contrasts import CONTRASTS
from bidsapp.errors import DataError, UsageError
from bidsapp.tables import key, read_json

#: For each entity, regular expressions or members of `Query`, one of which must match.
Patterns = dict[str, list[Any]]

UNFILTERED: dict[str, Patterns] = {
    name: {"suffix": [f"^{suffix}$" for suffix in contrast.suffixes]}
    for name, contrast in CONTRASTS.items()
}

_OTHER_QUERIES = {"bold", "sbref", "fmap", "roi", "dwi", "asl", "pet"}
_SHORT_NAMES = {"acq": "acquisition", "ce": "ceagent", "rec": "reconstruction", "ses": "session"}
_NUMBERED = ("run", "echo", "flip", "inv", "chunk")
_REGEX = "regex_search"
_NOTHING = "(?!)"


def _pattern(entity: str, value: object, regex: bool) -> str | Query:
    """null asks for a name without the entity, and "*" for one with it."""
    text = str(value).strip()
    if value is None or text == "*":
        return Query.NONE if value is None else Query.ANY
    if special := re.search(r"Query\.(NONE|ANY|REQUIRED|OPTIONAL)", text):
        return Query[special[1]]
    if regex:
        return re.compile(text).pattern
    if entity in _NUMBERED:
        return f"^0*{re.escape(text.removesuffix('.0').lstrip('0'))}$"
    if entity == "suffix":
        return f"^{re.escape(text)}$"
    if entity == "extension":  # PyBIDS puts the dot before it
        return f"{re.escape(text.lstrip('.'))}$"
    return f"^(?-i:{re.escape(text.removeprefix('ses-'))})$"


def _patterns(query: object, entities: set[str]) -> Patterns:
    if not isinstance(query, dict):
        raise ValueError("it must be an object of BIDS entities")
    wanted = {}
    for name, value in query.items():
        entity = _SHORT_NAMES.get(key(name), key(name))
        values = value if isinstance(value, list) else [value]
        if entity not in {*entities, _REGEX} or any(isinstance(v, dict | list) for v in values):
            raise ValueError(f"{name!r} is not a BIDS entity with a plain value")
        wanted[entity] = values
    regex = any(wanted.pop(_REGEX, ()))
    return {
        entity: [_pattern(entity, value, regex) for value in values] or [_NOTHING]
        for entity, values in wanted.items()
    }


def read_filters(path: Path | None) -> dict[str, Patterns]:
    """For each contrast, the query that finds its files."""
    if path is None:
        return UNFILTERED
    try:
        content = {key(name): query for name, query in read_json(path).items()}
    except DataError as error:
        raise UsageError(str(error)) from error
    if unknown := sorted(set(content) - {*map(key, CONTRASTS), *_OTHER_QUERIES}):
        raise UsageError(f"{path}: {unknown[0]!r} is not a query; anatseg reads t1w, t2w and flair")
    entities, filters = set(Config.load("bids").entities), {}
    for contrast, default in UNFILTERED.items():
        try:
            filters[contrast] = default | _patterns(content.get(key(contrast), {}), entities)
        except (ValueError, re.error) as error:
            raise UsageError(f"{path}: {key(contrast)}: {error}") from error
    return filters
