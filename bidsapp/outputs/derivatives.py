"""Writing a scan's images and tables with their sidecars."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.files import write_json
from bidsapp.imaging.storage import ALIGNED, MNI, SCANNER, to_nifti, write_nifti
from bidsapp.imaging.volume import Array, Volume
from bidsapp.labels import Label
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.spaces import Space
from bidsapp.tables import write_table


@dataclass(frozen=True)
class ImageWriter:
    """Writes into `folder`, under final names and in the storage order of `affine`."""

    folder: Path
    scan: ScanId
    affine: Array
    space: Space | None = None
    #: The address of that space's template.
    reference: str = ""
    #: By the ending and extension of their names.
    written: dict[str, Path] = field(default_factory=dict)

    def path(self, ending: str, extension: str = "") -> Path:
        """For a file that the caller writes."""
        space = f"{self.space.entities}_" if self.space else ""
        path = self.folder / self.scan.anat(f"{space}{ending}{extension}").name
        self.written[ending + extension] = path
        return path

    def image(
        self, ending: str, volume: Volume, sidecar: dict[str, Any], step: float | None = None
    ) -> None:
        """With `step`, as whole multiples of it."""
        code = SCANNER
        if self.space:
            code = MNI if self.space.name.startswith("MNI152") else ALIGNED
            size = " x ".join(f"{zoom:.3g}" for zoom in volume.grid.zooms)
            sidecar = sidecar | {"Resolution": f"The grid of {self.space}: {size} mm"}
            sidecar["SpatialReference"] = self.reference
        data = volume.viewed_like(self.affine).data
        write_nifti(to_nifti(data, self.affine, code), self.path(ending, names.IMAGE), step)
        write_json(self.path(ending, ".json"), sidecar)

    def labels(
        self, ending: str, volume: Volume, labels: Iterable[Label], sidecar: dict[str, Any]
    ) -> None:
        self.image(ending, volume, sidecar)
        rows = [{"index": label.code, "name": label.name, "color": label.color} for label in labels]
        write_table(self.path(ending, ".tsv"), ["index", "name", "color"], rows)
