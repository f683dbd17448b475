"""The errors that users see, each with its exit code."""

import errno
from pathlib import Path

# No room, no permission, or a folder where a file belongs and the reverse.
UNWRITABLE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM}
UNWRITABLE |= {errno.EISDIR, errno.ENOTDIR, errno.EEXIST}


class AnatsegError(Exception):
    """A failure whose message is all that a user needs: one line, no traceback."""

    exit_code = 1


class UsageError(AnatsegError):
    """A wrong flag, recipe or model file."""

    exit_code = 2


class NotBidsError(AnatsegError):
    """The input folder is not a BIDS dataset."""

    exit_code = 16


class NoScansError(AnatsegError):
    """The selection matches no scan."""

    exit_code = 18


class DataError(AnatsegError):
    """A file that cannot be processed."""

    exit_code = 65


class OutputError(AnatsegError):
    """The output or work folder cannot be written."""

    exit_code = 73


def refuse(path: Path | str, cause: object) -> DataError:
    """The error for a bad file: its name and the cause, on one line."""
    return DataError(f"{path}: {' '.join(str(cause).split())}")


def unwritable(error: OSError, otherwise: Path | str = "a file") -> OutputError:
    """`otherwise` is named if the error names no file."""
    name = error.filename2 or error.filename or otherwise
    return OutputError(f"cannot write {name}: {error.strerror or error}")
