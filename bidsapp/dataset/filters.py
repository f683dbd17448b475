"""fMRIPrep's filter file: for each contrast, the values that a file's entities may have."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bidsapp.dataset.tables import key, read_json
from bidsapp.errors import DataError, UsageError

CONTRASTS = ("T1w", "T2w")
Filters = dict[str, dict[str, list[Any]]]

_OTHER_QUERIES = {"bold", "sbref", "fmap", "flair", "roi", "dwi", "asl", "pet"}
_SHORT_NAMES = {"acq": "acquisition", "ce": "ceagent", "rec": "reconstruction", "ses": "session"}
_NUMBERED = ("run", "echo", "flip", "inv", "chunk")
_REGEX = "regex_search"


def _query(query: object, entities: set[str]) -> dict[str, list[Any]]:
    if not isinstance(query, dict):
        raise ValueError("it must be an object of BIDS entities")
    result = {}
    for name, value in query.items():
        entity = _SHORT_NAMES.get(key(name), key(name))
        values = value if isinstance(value, list) else [value]
        if entity not in {*entities, _REGEX} or any(isinstance(v, dict | list) for v in values):
            raise ValueError(f"{name!r} is not a BIDS entity with a plain value")
        result[entity] = [v.strip() if isinstance(v, str) else v for v in values]
    if any(result.get(_REGEX, ())):
        for pattern in (v for values in result.values() for v in values if v != "*"):
            re.compile(str(pattern))
    return result


def read_filters(path: Path | None, entities: set[str]) -> Filters:
    try:
        content = {key(name): query for name, query in read_json(path).items()} if path else {}
    except DataError as error:
        raise UsageError(str(error)) from error
    if unknown := sorted(set(content) - {*map(key, CONTRASTS), *_OTHER_QUERIES}):
        raise UsageError(f"{path}: {unknown[0]!r} is not a query; anatseg reads t1w and t2w")
    filters = {}
    for contrast in CONTRASTS:
        try:
            query = _query(content.get(key(contrast), {}), entities)
        except (ValueError, re.error) as error:
            raise UsageError(f"{path}: {key(contrast)}: {error}") from error
        filters[contrast] = {"suffix": [contrast], **query}
    return filters


def _allows(entity: str, wanted: object, value: object, regex: bool) -> bool:
    """null asks for a name without the entity, and "*" for one with it."""
    text = str(wanted)
    if "Query.OPTIONAL" in text:
        return True
    if wanted is None or "Query.NONE" in text:
        return value is None
    if value is None or text == "*" or "Query.ANY" in text or "Query.REQUIRED" in text:
        return value is not None
    if regex:
        return re.search(text, str(value), re.IGNORECASE) is not None
    if entity in _NUMBERED:
        return text.removesuffix(".0").lstrip("0") == str(value).lstrip("0")
    if entity == "suffix":
        return text.lower() == str(value).lower()
    return text.removeprefix("ses-").lstrip(".") == str(value).lstrip(".")


def matches(entities: Mapping[str, object], query: Mapping[str, list[Any]]) -> bool:
    regex = any(query.get(_REGEX, ()))
    return all(
        any(_allows(entity, wanted, entities.get(entity), regex) for wanted in values)
        for entity, values in query.items()
        if entity != _REGEX
    )
