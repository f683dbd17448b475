"""PyBIDS's view of some subjects' anatomical files: entities, inherited sidecars and queries.

PyBIDS is given a stand-in in memory, of empty images and tidied sidecars. On the dataset itself it
would visit every subject's folder, find entities in the path that leads there, and stop at the
first sidecar that is broken or not UTF-8.
"""

import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer
from upath import UPath

from bidsapp.errors import DataError
from bidsapp.tables import field, read_json

SCANNER_FIELDS = (
    "Manufacturer",
    "ManufacturersModelName",
    "MagneticFieldStrength",
    "SeriesDescription",
)
FIELDS = (
    *SCANNER_FIELDS,
    "BodyPart",
    "BodyPartExamined",
    "ContrastBolusAgent",
    "ContrastBolusIngredient",
    "ImageType",
    "InversionTime",
)
MAX_FIELD_LENGTH = 200
# The one field that the stand-in for a broken sidecar has.
BROKEN = "BrokenSidecar"


@dataclass(frozen=True)
class AnatFile:
    path: Path
    entities: dict[str, str]
    #: The values of `FIELDS` that it has or inherits, as text.
    metadata: dict[str, str]


def _tidied(root: Path, sidecar: Path) -> dict[str, str]:
    try:
        content = read_json(sidecar)
    except DataError as error:
        return {BROKEN: str(error).removeprefix(f"{root}/")}
    values = {name: field(content, name) for name in FIELDS}
    texts = {
        name: " ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in values.items()
        if value is not None
    }
    return {
        name: text.strip()[:MAX_FIELD_LENGTH].encode(errors="replace").decode()
        for name, text in texts.items()
    }


def _printable(path: Path) -> str:
    """A name in a legacy code page cannot go into PyBIDS's database as it is."""
    return path.as_posix().encode(errors="backslashreplace").decode().replace("\\", "%")


class Index:
    """An index of these images and JSON files below `root`, and of nothing else."""

    def __init__(self, root: Path, files: Iterable[Path]) -> None:
        self._real = {_printable(path.relative_to(root)): path for path in files}
        self._name = uuid.uuid4().hex
        stand_in = UPath(f"memory:///{self._name}")
        stand_in.mkdir()
        try:
            for name, path in self._real.items():
                content = json.dumps(_tidied(root, path)) if path.suffix == ".json" else ""
                (stand_in / name).write_bytes(content.encode())
            indexer = BIDSLayoutIndexer(validate=False)
            self._layout = BIDSLayout(stand_in, validate=False, indexer=indexer)
        finally:
            stand_in.fs.rm(stand_in.path, recursive=True)

    def find(self, patterns: Mapping[str, list[Any]]) -> list[AnatFile]:
        """The images whose entities match these regular expressions."""
        found = self._layout.get(regex_search=True, invalid_filters="allow", **patterns)
        return [
            AnatFile(
                self._real[file.path.partition(f"{self._name}/")[2]],
                {name: str(value) for name, value in file.get_entities(metadata=False).items()},
                dict(file.get_entities(metadata=True)),
            )
            for file in found
            if not file.path.endswith(".json")
        ]
