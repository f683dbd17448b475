"""What a step has to say of a scan."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

Measures = Mapping[str, float | None]
#: A sentence, and whether it is a flag.
Note = tuple[str, bool]


class Placed(str):
    """A flag's text, with the place that the report links it to."""

    place: dict[str, object]


def placed(text: str, figure: str, labels: Iterable[str] = ()) -> Placed:
    """`figure` names a figure and its overlay in the viewer, and `labels` what to find there."""
    flag = Placed(text)
    flag.place = {"figure": figure, "labels": [*labels]}
    return flag


@dataclass(frozen=True)
class Findings:
    #: By their names in a result's `MEASURES`.
    measures: Measures = field(default_factory=dict)
    #: Rows for the table of volumes, in mm3.
    volumes: Measures = field(default_factory=dict)
    #: Repairs and choices.
    remarks: tuple[str, ...] = ()
    #: Doubts, each with what to look at.
    flags: tuple[str, ...] = ()
    #: Sentences of the methods paragraph that hold only for some scans.
    methods: tuple[str, ...] = ()

    @classmethod
    def of(cls, notes: Iterable[Note]) -> "Findings":
        notes = list(notes)
        return cls(
            remarks=tuple(str(text) for text, is_flag in notes if not is_flag),
            flags=tuple(text for text, is_flag in notes if is_flag),
        )

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.measures, **other.measures},
            {**self.volumes, **other.volumes},
            self.remarks + other.remarks,
            self.flags + other.flags,
            self.methods + other.methods,
        )

    def plain(self) -> dict[str, Any]:
        """As the APIs offer a verdict."""
        texts = {name: [*map(str, getattr(self, name))] for name in ("flags", "remarks", "methods")}
        return {"volumes_mm3": dict(self.volumes), "measures": dict(self.measures), **texts}
