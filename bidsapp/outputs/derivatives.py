"""The kinds of output that a step's result can have, and writing them with their sidecars."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nb

from bidsapp.files import write_json
from bidsapp.imaging.files.storage import ALIGNED, MNI, SCANNER, to_nifti, write_nifti
from bidsapp.imaging.files.transform_files import write_affine
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import Label
from bidsapp.outputs import names
from bidsapp.outputs.gifti import extension_of, write_gifti
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.originals import seal
from bidsapp.outputs.quantities import Quantities, Quantity
from bidsapp.outputs.records import Rows
from bidsapp.outputs.spaces import Space
from bidsapp.tables import write_table


@dataclass(frozen=True)
class Image:
    #: The end of its file's name, after the scan and the space.
    ending: str
    volume: Volume
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    #: The labels of a dseg, which are written in a table beside it.
    labels: Sequence[Label] = ()
    #: If given, the file holds whole multiples of it.
    step: float | None = None
    #: Whether anatseg is to know it again if a user supplies it unchanged.
    is_sealed: bool = False

    @property
    def description(self) -> str:
        """For its header on the native grid."""
        return seal(self.volume) if self.is_sealed else ""


#: Several images by name, made one at a time to spare memory.
Images = Iterator[tuple[str, Image]]


@dataclass(frozen=True)
class Table:
    ending: str
    #: Names the cohort's table, `group_NAME.tsv`.
    group: str
    columns: Quantities
    rows: Rows
    #: For a column `index`: each row's code in a dseg.
    codes: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Transform:
    ending: str
    #: Takes points of the reference to the other image's world.
    affine: Array


@dataclass(frozen=True)
class Surface:
    """A hemisphere's mesh, or values at its vertices."""

    ending: str
    gifti: nb.GiftiImage
    sidecar: Mapping[str, Any]


Surfaces = Iterator[tuple[str, Surface]]
Tables = Iterator[tuple[str, Table]]
Output = Image | Table | Transform | Surface
#: The kinds that the APIs offer as a dictionary or a list.
SEVERAL = (Images, Surfaces, Tables)


@dataclass(frozen=True)
class Writer:
    """Writes into `folder`, under final names and in the storage order of `affine`."""

    folder: Path
    scan: ScanId
    affine: Array
    #: URIs of the images that were used.
    sources: Sequence[str]
    space: Space | None = None
    #: The address of that space's template.
    reference: str = ""
    written: list[Path] = field(default_factory=list)

    def _path(self, ending: str) -> Path:
        space = f"{self.space.entities}_" if self.space else ""
        self.written.append(self.folder / self.scan.anat(space + ending).name)
        return self.written[-1]

    def write(self, output: Output) -> Path:
        if isinstance(output, Transform):
            return write_affine(output.affine, self._path(output.ending))
        if isinstance(output, Surface):
            write_json(
                self._path(f"{output.ending}.json"), {"Sources": self.sources, **output.sidecar}
            )
            return write_gifti(output.gifti, self._path(output.ending + extension_of(output.gifti)))
        return self._image(output) if isinstance(output, Image) else self._table(output)

    def _image(self, image: Image) -> Path:
        code, sidecar = SCANNER, {"Sources": self.sources, **image.sidecar}
        if self.space:
            code = MNI if self.space.name.startswith("MNI152") else ALIGNED
            size = " x ".join(f"{zoom:.3g}" for zoom in image.volume.grid.zooms)
            sidecar["Resolution"] = f"The grid of {self.space}: {size} mm"
            sidecar["SpatialReference"] = self.reference
        write_json(self._path(f"{image.ending}.json"), sidecar)
        if image.labels:
            rows = [{"index": one.code, **vars(one)} for one in image.labels]
            write_table(self._path(f"{image.ending}.tsv"), ["index", "name", "color"], rows)
        data = image.volume.viewed_like(self.affine).data
        nifti = to_nifti(data, self.affine, code, "" if self.space else image.description)
        return write_nifti(nifti, self._path(image.ending + names.IMAGE), image.step)

    def _table(self, table: Table) -> Path:
        first = {} if "name" in table.columns else {"name": Quantity("The row's name")}
        dictionary = {name: one.entry for name, one in {**first, **table.columns}.items()}
        write_json(self._path(f"{table.ending}.json"), dictionary)
        rows = ({"index": table.codes.get(n), "name": n, **row} for n, row in table.rows.items())
        return write_table(self._path(f"{table.ending}.tsv"), [*dictionary], rows)
