"""The models that a recipe names: a shipped one, a file, or a released one that cannot change."""

import hashlib
import subprocess
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from bidsapp.errors import UsageError
from bidsapp.files import sha256, write_bytes
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.models.spec import Strict


class Released(Strict):
    """A shipped model as it was at a commit of anatseg's repository."""

    name: Literal["stripper", "adult", "infant"]
    commit: Annotated[str, Field(pattern=r"^[0-9a-f]{7,40}$")]
    sha256: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]

    @property
    def revision(self) -> str:
        return f"{self.commit}:bidsapp/data/models/{self.name}.safetensors"


def _from_git(model: Released, clone: Path) -> bytes | None:
    command = ["git", "-C", str(clone), "cat-file", "blob", model.revision]
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        return None


def released_file(model: Released, clone: Path, cache: Path) -> Path:
    """The shipped file while it is that model; or else a copy in `cache`, taken from `clone`."""
    copy = cache / f"{model.name}-{model.commit}.safetensors"
    for path in (shipped_model(model.name), copy):
        if path.is_file() and sha256(path) == model.sha256:
            return path
    content = _from_git(model, clone)
    if content is None and not copy.is_file():
        raise UsageError(
            f"{model.name} of commit {model.commit} is not the shipped model, and the recipe is in"
            f" no clone that has it: in one, run `git cat-file blob {model.revision} > {copy}`"
        )
    if content is None or hashlib.sha256(content).hexdigest() != model.sha256:
        source = copy if content is None else model.revision
        raise UsageError(f"{source}: its checksum is not the recipe's, {model.sha256}")
    return write_bytes(copy, content)


def find_model(model: str | Released, root: Path, clone: Path, cache: Path) -> Path:
    """A relative path starts at `root`."""
    if isinstance(model, Released):
        return released_file(model, clone, cache)
    return shipped_model(model) if model in SHIPPED else root / model
