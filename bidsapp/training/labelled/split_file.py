"""A run's record of its subjects, which holds a resumed run to the same scans and labels."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.imaging.files.reading import checksums
from bidsapp.tables import MISSING, read_table, write_table
from bidsapp.training.checkpoint import CHECKPOINT
from bidsapp.training.labelled.examples import Example
from bidsapp.training.labelled.folds import Fold

SPLIT = "split.tsv"


def _digest(examples: Sequence[Example], subject: str) -> str:
    paths = [path for e in examples if e.id.subject == subject for path in (*e.images, e.labels)]
    return hashlib.sha256("".join(checksums(paths)).encode()).hexdigest()[:16]


def keep_split(fold: Fold, examples: Sequence[Example], folder: Path) -> None:
    """Write the record, or refuse what differs from it. Test subjects' files may change."""
    path = folder / SPLIT
    rows = [
        {
            "subject": f"sub-{subject}",
            "role": role,
            "digest": MISSING if role == "test" else _digest(examples, subject),
        }
        for subject, role in fold.items()
    ]
    if not (folder / CHECKPOINT).exists():
        write_table(path, list(rows[0]), rows)
        return
    earlier = {(row["subject"], row.get("role")): row for row in read_table(path, "subject")}
    if set(earlier) != {(row["subject"], row["role"]) for row in rows}:
        raise UsageError(f"{path}: that run had other subjects; use another OUT_DIR")
    for row in rows:
        if earlier[row["subject"], row["role"]].get("digest") != row["digest"]:
            raise UsageError(
                f"{path}: that run had other scans or labels of {row['subject']}; "
                "use another OUT_DIR"
            )
