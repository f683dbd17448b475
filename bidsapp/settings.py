"""Everything that one run was asked to do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

StripMode = Literal["auto", "force", "skip"]
ReferenceMode = Literal["sessionwise", "first-lex", "unbiased"]
DEVICE_NAMES = r"auto|(cpu|mps)(:0)?|cuda(:(0|[1-9]\d?))?"


@dataclass(frozen=True)
class Settings:
    """Paths are absolute; labels have no `sub-` or `ses-`."""

    bids_dir: Path
    output_dir: Path
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    filter_file: Path | None = None
    reference: ReferenceMode = "sessionwise"
    ignore: tuple[str, ...] = ()
    validate_names: bool = True
    output_spaces: tuple[str, ...] | None = None
    model: str = "auto"
    age_months: float | None = None
    skull_strip_mode: StripMode = "auto"
    derivatives: tuple[Path, ...] = ()
    device: str = "auto"
    nprocs: int = 1
    omp_nthreads: int | None = None
    mem_gb: float = 8.0
    work_dir: Path | None = None
    plugin_file: Path | None = None
    dry_run: bool = False
    list_subjects: bool = False
    reports_only: bool = False
    write_graph: bool = False
    verbosity: int = 0

    @property
    def cortex(self) -> bool:
        return "cortex" not in self.ignore

    @property
    def joins_sessions(self) -> bool:
        return self.reference != "sessionwise"

    def selects(self, subject: str, session: str) -> bool:
        return subject in (self.participants or [subject]) and session in (
            self.sessions or [session]
        )
