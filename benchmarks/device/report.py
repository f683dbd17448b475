"""What the check has measured, and what has failed."""

import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


class Report:
    """Each line is printed and kept at once, as the machine may be taken away."""

    def __init__(self, path: Path) -> None:
        self.path, self.started = path, time.monotonic()
        self.failures: list[str] = []
        self.passed = 0

    def say(self, text: str) -> None:
        print(text, flush=True)
        with self.path.open("a") as file:
            print(text, file=file)

    def row(self, cells: Iterable[object]) -> None:
        texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        self.say(f"| {' | '.join(texts)} |")

    def header(self, columns: Sequence[str]) -> None:
        self.say("")
        self.row(columns)
        self.say("|" + "---|" * len(columns))

    def expect(self, holds: bool, claim: str) -> None:
        if holds:
            self.passed += 1
        else:
            self.failures.append(claim)

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """One that crashes is a failure, and the next ones still run."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.say(f"\n```\n{traceback.format_exc(-6)}```")
            self.failures.append(f"{name} comes to its end ({type(error).__name__})")

    def conclude(self) -> int:
        """The exit code."""
        self.say("")
        for claim in self.failures:
            self.say(f"- Expected, but not so: {claim}")
        verdict, seconds = "FAILED" if self.failures else "PASSED", time.monotonic() - self.started
        self.say(f"{verdict}: {self.passed} held, {len(self.failures)} did not, {seconds:.0f} s")
        return int(bool(self.failures))
