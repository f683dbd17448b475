"""What `anatseg-files` does before the participant level: settled first, and then written."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bidsapp.dataset.loose.naming import Source, assign_labels
from bidsapp.dataset.loose.participants import Participants, read_participants
from bidsapp.dataset.loose.staging import (
    read_sources,
    stage,
    stage_sidecar,
    staged_path,
    write_sources,
)
from bidsapp.dataset.scans import UNREADABLE
from bidsapp.outputs import names


@dataclass(frozen=True)
class Plan:
    output_dir: Path
    #: The label of each file that is given now.
    labels: Mapping[Path, str]
    #: By label, the folder's subjects before this run and after it.
    before: Mapping[str, Source]
    after: Mapping[str, Source]
    participants: Participants | None

    @classmethod
    def of(cls, output_dir: Path, checksums: Mapping[Path, str], table: Path | None) -> "Plan":
        before = read_sources(output_dir)
        labels = assign_labels(checksums, before)
        after = before | {n: Source(str(path), checksums[path]) for path, n in labels.items()}
        participants = read_participants(table, after) if table else None
        return cls(output_dir, labels, before, after, participants)

    @property
    def originals(self) -> dict[Path, Path]:
        """Each given file, by the place of its copy."""
        return {staged_path(self.output_dir, n, path): path for path, n in self.labels.items()}

    def notices(self) -> Iterator[str]:
        alike = defaultdict(list)
        for label, source in self.after.items():
            alike[source.sha256].append(label)
        for checksum, labels in alike.items():
            if checksum != UNREADABLE and len(labels) > 1:
                yield f"These subjects are copies of one scan: sub-{', sub-'.join(labels)}."
        yield from self.participants.notices if self.participants else ()

    def write(self) -> Path:
        """Returns the table of files. Labels are stored first, so that no kill can change one."""
        table = write_sources(self.output_dir, self.after)
        for staged, file in self.originals.items():
            stage(file, staged)
            stage_sidecar(file, staged)
        if self.participants:
            self.participants.write(self.output_dir / names.STAGED)
        return table
