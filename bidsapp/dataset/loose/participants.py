"""A user's table of loose files and their covariates, as the dataset's participants.tsv."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bidsapp.arguments import LOOSE_IMAGE
from bidsapp.dataset.loose.naming import Source
from bidsapp.errors import refuse
from bidsapp.files import write_json
from bidsapp.outputs.names import ScanId
from bidsapp.tables import Copied, key, read_json, read_titled_table, text_of, write_table
from bidsapp.text import require_decoded
from bidsapp.wording import listed

ID = "participant_id"


def _parts(file: str) -> tuple[str, ...]:
    """As any system and any table spells them, with or without the extension."""
    text = unicodedata.normalize("NFC", LOOSE_IMAGE.sub("", " ".join(file.split())))
    return tuple(part for part in text.replace("\\", "/").split("/") if part not in ("", ".", ".."))


@dataclass(frozen=True)
class Participants:
    columns: list[str]
    rows: list[dict[str, object]]
    dictionary: dict[str, object]
    #: The rows that name no scan, and the scans that have no row.
    notices: list[str]

    def write(self, bids_dir: Path) -> None:
        write_table(bids_dir / "participants.tsv", self.columns, self.rows)
        write_json(bids_dir / "participants.json", self.dictionary)


def read_participants(path: Path, sources: Mapping[str, Source]) -> Participants:
    """A cell of its column `file` is a file's name, or as much of its path as tells it apart."""
    titles, rows = read_titled_table(path, "file")
    require_decoded(path, [titles, rows])
    columns = {key(t): f"given_{t}" if key(t) == ID else t for t in titles if key(t)}
    endings = defaultdict(list)
    for label, source in sources.items():
        parts = _parts(source.file)
        for start in range(len(parts)):
            endings[parts[start:]].append(label)
    found: dict[str, dict[str, object]] = {}
    strays = []
    for row in rows:
        file = text_of(row["file"]) or ""
        cells = {name: (text := text_of(row[k])) and Copied(text) for k, name in columns.items()}
        match endings.get(_parts(file), []):
            case []:
                strays.append(repr(file))
            case [label]:
                own: dict[str, object] = {ID: ScanId(label), **cells}
                if found.setdefault(label, own) != own:
                    raise refuse(path, f"{file} has two rows that differ; keep one")
            case labels:
                raise refuse(path, f"{len(labels)} scans are named {file}; give its folder too")
    if not found:
        raise refuse(path, "its column file names none of the scans")
    lacking = [source.file for label, source in sources.items() if label not in found]
    notices = [
        f"{path.name} {fault}: {listed(items, 5)}."
        for fault, items in (("names files that are no scans", strays), ("has no row for", lacking))
        if items
    ]
    sidecar = path.with_suffix(".json")
    dictionary = read_json(sidecar) if sidecar.exists() else {}
    return Participants(
        [ID, *columns.values()], [found[n] for n in sorted(found)], dictionary, notices
    )
