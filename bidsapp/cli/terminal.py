"""What a person sees: live bars on a terminal, plain lines in a job's log."""

import logging
import re
import sys
from collections.abc import Sequence

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from bidsapp.outputs.names import ScanId
from bidsapp.wording import listed

log = logging.getLogger("anatseg")
log.addHandler(logging.NullHandler())


def printable(text: str) -> str:
    """One line, with nothing from a file's name or content that a terminal would act on."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


class Terminal:
    def __init__(self) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        # No refresh thread: workers are forked while the bars are shown.
        self.bars = Progress(
            TextColumn("{task.fields[scan]}", markup=False),
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=self.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.tasks: dict[ScanId, TaskID] = {}

    def say(self, text: str, style: str = "") -> None:
        log.info(text := printable(text))
        self.console.print(text, style=style)

    def complain(self, text: str) -> None:
        log.error(text := printable(text))
        self.close()
        print(text, file=sys.stderr, flush=True)

    def name_all(self, heading: str, scans: Sequence[ScanId | str]) -> None:
        if scans:
            self.say(f"{heading}: {listed(scans)}", "yellow")

    def step(self, scan: ScanId, name: str, done: int, total: int) -> None:
        name = name.replace("_", " ")
        if not self.console.is_terminal:
            self.say(f"  {scan}: {name}")
            return
        self.bars.start()
        if scan not in self.tasks:
            self.tasks[scan] = self.bars.add_task(name, total=total, scan=str(scan))
        self.bars.update(self.tasks[scan], description=name, completed=done, refresh=True)

    def drop(self, scan: ScanId) -> None:
        if scan in self.tasks:
            self.bars.remove_task(self.tasks.pop(scan))
            self.bars.refresh()

    def close(self) -> None:
        if self.bars.live.is_started:
            self.bars.stop()
