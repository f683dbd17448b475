"""What happens when a scan ends, well or badly, and the last lines of a run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.cli.terminal import Terminal
from bidsapp.errors import AnatsegError, DataError, OutputError, unwritable
from bidsapp.files import locked, write_text
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import clear_failures, read_record, write_failure
from bidsapp.reports.review import list_subjects
from bidsapp.reports.subject import write_subject_report
from bidsapp.settings import Settings

# When scans fail in several ways, the run exits with the first of these that occurred.
EXIT_PRECEDENCE = (OutputError.exit_code, 2, 1, DataError.exit_code)


@dataclass
class Outcomes:
    settings: Settings
    terminal: Terminal
    total: int
    #: An error names these files in place of their copies.
    originals: Mapping[Path, Path] = field(default_factory=dict)
    flags: dict[ScanId, list[str]] = field(default_factory=dict)
    errors: dict[ScanId, AnatsegError] = field(default_factory=dict)

    def notice(self, text: str) -> None:
        self.terminal.say(text, "yellow")

    def step(self, scan: ScanId, name: str, done: int, total: int) -> None:
        self.terminal.step(scan, name, done, total)

    def say_moved(self, scan: ScanId, edits: Sequence[Path]) -> None:
        for path in edits:
            self.notice(f"{scan}: a file that was changed since anatseg wrote it is now {path}")

    def finished(self, scan: ScanId, edits: Sequence[Path] = (), how: str = "done") -> None:
        output_dir = self.settings.output_dir
        self.say_moved(scan, edits)
        try:
            with locked(output_dir / scan.parts[0]):
                record = read_record(output_dir, scan)
            if record is None:
                return self.failed(scan, AnatsegError("another job has replaced its results"))
            clear_failures(output_dir, scan, record)
            write_subject_report(output_dir, scan.subject)
            if how == "done":
                list_subjects(output_dir, [scan.subject])
            write_text(output_dir / "logs" / "CITATION.md", "\n\n".join(record.methods) + "\n")
        except OSError as error:
            return self.failed(scan, unwritable(error, output_dir))
        self.flags[scan] = record.flags
        self.terminal.drop(scan)
        count = f"[{len(self.flags) + len(self.errors)}/{self.total}]"
        flagged = ", flagged" if record.flags else ""
        self.terminal.say(f"{count} {scan}: {how}{flagged}", "yellow" if flagged else "green")

    def failed(self, scan: ScanId, error: AnatsegError) -> None:
        self.errors[scan], message = error, str(error)
        for copy, original in self.originals.items():
            message = message.replace(str(copy), str(original))
        self.terminal.drop(scan)
        self.terminal.complain(f"{scan}: {message}")
        if not self.settings.dry_run:
            with suppress(OSError):  # the disk may be the very cause, which was just reported
                joined = self.settings.joins_sessions
                write_failure(self.settings.output_dir, scan, message, joined)
                write_subject_report(self.settings.output_dir, scan.subject)

    def summarise(self) -> None:
        flagged = {scan: flags for scan, flags in sorted(self.flags.items()) if flags}
        say, output_dir = self.terminal.say, self.settings.output_dir
        if self.flags:  # at once for those that were up to date, which may be thousands
            list_subjects(output_dir, sorted({scan.subject for scan in self.flags}))
        done = f"{len(self.flags)} of {self.total} done"
        say(f"{done}, {len(flagged)} flagged, {len(self.errors)} failed.")
        for scan, flags in flagged.items():
            say(f"Flagged {scan}: {' '.join(flags)}", "yellow")
        self.terminal.name_all("Failed", sorted(self.errors))
        reports = sorted({scan.report for scan in self.flags})
        if len(reports) == 1:
            say(f"Report: {output_dir / reports[0]}")
        elif reports:
            say(f"Reports: {output_dir}/sub-*.html (the group level gathers them in one page)")

    @property
    def exit_code(self) -> int:
        codes = {error.exit_code for error in self.errors.values()}
        is_whole = self.settings.dry_run or len(self.flags) == self.total
        return next((code for code in EXIT_PRECEDENCE if code in codes), 0 if is_whole else 1)
