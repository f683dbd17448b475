"""anatseg: the BIDS App."""

import gc
import signal
import sys
from collections.abc import Sequence

from bidsapp.allocator import reuse_memory
from bidsapp.cli.exits import exit_code_of
from bidsapp.cli.parser import parse
from bidsapp.execution.resources import limit_threads
from bidsapp.settings import Settings


def prepare_process() -> None:
    # A scheduler's SIGTERM cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # BLAS and ITK stay on one thread, and each step gives torch the threads that it was allotted.
    limit_threads(1)
    reuse_memory()
    # The objects that the imports make all stay, so collecting among them is wasted.
    gc.set_threshold(100_000)


def _run(level: str, settings: Settings) -> int:
    if settings.list_subjects:
        from bidsapp.cli.listing import print_subjects

        return print_subjects(settings)
    if level == "group":
        from bidsapp.cli.group import run_group

        return run_group(settings)
    from bidsapp.cli.participant import run_participants

    return run_participants(settings)


def main(argv: Sequence[str] | None = None) -> int:
    level, settings = parse(argv)
    prepare_process()
    return exit_code_of("anatseg", lambda: _run(level, settings))


if __name__ == "__main__":
    sys.exit(main())
