"""Turning errors into one line and an exit code."""

import sys
from collections.abc import Callable

from bidsapp.errors import UNWRITABLE, AnatsegError, OutputError, unwritable

INTERRUPTED = 130


def exit_code_of(program: str, job: Callable[[], int]) -> int:
    try:
        return job()
    except AnatsegError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        if error.errno not in UNWRITABLE:
            raise
        print(f"{program}: {unwritable(error)}", file=sys.stderr)
        return OutputError.exit_code
    except KeyboardInterrupt:
        print(f"{program}: interrupted; the same command goes on from here", file=sys.stderr)
        return INTERRUPTED
