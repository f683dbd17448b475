"""Rendering a page from the outlines in data/pages. Every value is escaped."""

import json
from functools import cache
from pathlib import Path

import jinja2

from bidsapp import __version__
from bidsapp.files import write_text
from bidsapp.installed import DATA
from bidsapp.outputs import names

SHARED = {"list": names.REVIEW_LIST, "store": names.REVIEW_STORE}
SCRIPT_START = "document.currentScript.content = "


def as_script(content: object) -> str:
    """Data for a page. One that was opened from a file may load scripts, and nothing else."""
    return f"{SCRIPT_START}{json.dumps(content, separators=(',', ':'))};\n"


def _number(value: float | None, digits: int = 3) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(DATA / "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["number"] = _number
    return environment


def write_page(outline: str, path: Path, **values: object) -> Path:
    return write_text(
        path,
        _environment().get_template(outline).render(version=__version__, paths=SHARED, **values),
    )
