"""The log of a run: all of it in a file, and Nipype's part on the terminal only with -v."""

import logging
import shlex
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bidsapp import __version__


@dataclass(frozen=True)
class RunLog:
    path: Path
    verbosity: int

    def attach(self) -> logging.Handler:
        """In each process of the run."""
        import nipype  # noqa: F401  It adds a handler of its own, which is taken away here.

        file = logging.FileHandler(self.path, encoding="utf-8", errors="backslashreplace")
        file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
        # A full disk is reported once, by the step that meets it, and not for each line of the log.
        logging.raiseExceptions = False
        logging.captureWarnings(True)
        shown = [logging.StreamHandler(sys.stderr)] if self.verbosity else []
        for logger, handlers in (("anatseg", []), ("nipype", shown), ("py.warnings", shown)):
            logging.getLogger(logger).handlers = [file, *handlers]
            logging.getLogger(logger).propagate = False
        logging.getLogger("anatseg").setLevel(logging.INFO)
        level = logging.DEBUG if self.verbosity > 1 else logging.INFO
        logging.getLogger("nipype.workflow").setLevel(level)
        return file


@contextmanager
def logging_to(folder: Path, verbosity: int) -> Iterator[RunLog]:
    folder.mkdir(parents=True, exist_ok=True)
    name = f"anatseg_{time.strftime('%Y%m%d-%H%M%S')}_{uuid.uuid4().hex[:8]}.log"
    log = RunLog(folder / name, verbosity)
    file = log.attach()
    logging.getLogger("anatseg").info("anatseg %s: %s", __version__, shlex.join(sys.argv))
    try:
        yield log
    finally:
        with suppress(OSError):
            file.close()
