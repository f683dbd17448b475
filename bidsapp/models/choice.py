"""Which model labels a scan: the one that the user named, or the shipped one for its age."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bidsapp.files import sha256
from bidsapp.installed import SHIPPED, model_for_age, model_path, shipped_model
from bidsapp.models.file import read_spec, require_segmenter


@dataclass(frozen=True)
class ModelFile:
    path: Path
    name: str
    sha256: str
    #: Whether it draws a lab's labels, and not anatseg's structures.
    is_custom: bool

    @classmethod
    def read(cls, path: Path) -> Self:
        spec = read_spec(path)
        require_segmenter(spec, path)
        return cls(path, spec.name, sha256(path), spec.custom is not None)

    @property
    def in_sidecars(self) -> dict[str, str]:
        return {"Name": self.name, "SHA256": self.sha256}

    def __str__(self) -> str:
        return f"{self.name}, SHA-256 {self.sha256[:12]}"


@dataclass(frozen=True)
class ModelChoice:
    #: None leaves the choice to the age.
    named: ModelFile | None

    @classmethod
    def of(cls, model: str | Path) -> Self:
        """From `auto`, a shipped model's name or a path."""
        return cls(None if model == "auto" else ModelFile.read(model_path(str(model))))

    @property
    def custom(self) -> ModelFile | None:
        return self.named if self.named and self.named.is_custom else None

    def shipped(self, age_months: float | None) -> ModelFile:
        """The shipped model that was named, or else the one for the age."""
        if self.named and self.named.path in map(shipped_model, SHIPPED):
            return self.named
        return ModelFile.read(model_for_age(age_months))

    def segmenter(self, age_months: float | None) -> ModelFile:
        """The model behind the mask, the flags and the normalisation: never a custom one."""
        return self.named if self.named and not self.custom else self.shipped(age_months)
