"""Reading the text files that people, Windows and spreadsheets save."""

import json
import re
from pathlib import Path

from bidsapp.errors import refuse
from bidsapp.files import reading

MAX_TEXT_BYTES = 2**25
UNKNOWN = "\ufffd"
# The bytes that are not Unicode. The legacy code pages agree on ASCII and on the no-break space.
_LEGACY = {0xDC00 + byte: " " if byte == 0xA0 else UNKNOWN for byte in range(0x80, 0x100)}


def require_decoded(path: Path, content: object) -> None:
    if match := re.search(rf"[\w ./-]*{UNKNOWN}[\w ./{UNKNOWN}-]*", str(content)):
        raise refuse(path, f"{match[0]!r} is in an unknown code page; save the file as UTF-8")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of any UTF, with newlines as LF.

    A legacy code page is never guessed: its own letters become `UNKNOWN`, and whoever acts on
    such text calls `require_decoded`.
    """
    with reading(path), path.open("rb") as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise refuse(path, f"larger than the limit of {limit / 2**20:g} MiB")
    try:
        text = raw.decode(json.detect_encoding(raw), "surrogateescape").translate(_LEGACY)
    except UnicodeDecodeError as error:
        raise refuse(path, f"damaged {error.encoding.upper()} at byte {error.start}") from error
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
