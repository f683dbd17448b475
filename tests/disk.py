"""A disk that fails at chosen writes."""

import errno
import os
import sys
from contextlib import suppress


class Disk:
    """Python's audit hook sees every write, by whatever function. It cannot be taken off again."""

    def __init__(self):
        self.failing, self.writes = (), 0
        sys.addaudithook(self.see)

    def see(self, event, arguments):
        is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_written or event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir"):
            self.writes += 1
            if self.writes in self.failing:
                raise OSError(errno.ENOSPC, "No space left on device")

    def fails(self, job, numbers):
        """Fail the job's writes of these numbers. False if it made too few to meet any."""
        self.failing, self.writes = numbers, 0
        with suppress(OSError):
            job()
        self.failing = ()
        return self.writes >= numbers[0]
