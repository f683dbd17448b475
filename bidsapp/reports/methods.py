"""The methods paragraph, for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Passage:
    """What a workflow says of itself."""

    text: str
    references: tuple[str, ...] = ()
    #: The results of the workflow's own steps.
    results: tuple[str, ...] = ()


def methods(passages: Iterable[Passage], sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """The paragraph, then its references. `sentences` are what each result that succeeded adds."""
    kept = [p for p in passages if not p.results or any(name in sentences for name in p.results)]
    parts = [
        text
        for passage in kept
        for text in (passage.text, *(s for n in passage.results for s in sentences.get(n, ())))
    ]
    references = {reference for passage in kept for reference in passage.references}
    return [" ".join(filter(None, map(str.strip, parts))), *sorted(references)]
