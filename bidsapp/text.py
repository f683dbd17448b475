"""Reading the text files that people, Windows and spreadsheets save."""

import codecs
import re
from pathlib import Path

from bidsapp.errors import refuse

MAX_TEXT_BYTES = 2**25
UNKNOWN = "\ufffd"
_LEGACY_SPACE = "\udca0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def describe_unreadable(path: Path, error: OSError) -> str:
    if path.is_symlink() and not path.exists():
        return "a link to a file that is not there; in a DataLad dataset, run `datalad get` on it"
    return f"cannot be read ({error.strerror or error})"


def require_decoded(path: Path, content: object) -> None:
    if match := re.search(rf"[\w ./-]*{UNKNOWN}[\w ./{UNKNOWN}-]*", str(content)):
        raise refuse(path, f"{match[0]!r} is in an unknown code page; save the file as UTF-8")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text, with newlines as LF.

    All legacy code pages spell ASCII alike, and do not say which they are, so what else they hold
    becomes `UNKNOWN`. Whoever acts on such text calls `require_decoded`.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise refuse(path, describe_unreadable(path, error)) from error
    if len(raw) > limit:
        raise refuse(path, f"larger than the limit of {limit / 2**20:g} MiB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        escaped = raw.decode("utf-8", errors="surrogateescape").replace(_LEGACY_SPACE, " ")
        text = re.sub("[\udc80-\udcff]", UNKNOWN, escaped)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
