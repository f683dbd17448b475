"""Other parcellations of fsaverage, on the vertices, in the voxels and in a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bidsapp.anatomy.cortex import NO_PARCEL
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import SIDES, Label, labels_of
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image, Images, Surface, Surfaces, Table, Tables
from bidsapp.outputs.gifti import label_gifti
from bidsapp.outputs.morphometry import COLUMNS
from bidsapp.qc.findings import Findings
from bidsapp.qc.surfaces import NO_ATLASES, atlas_flags
from bidsapp.reports.layers import Layer, atlas_layer
from bidsapp.results import OutputSpace, StepResult
from bidsapp.steps.measure import Measured
from bidsapp.steps.reconstruct import Reconstructed
from bidsapp.steps.restore import Restored
from bidsapp.surfaces.atlas import Atlas, Parcellation
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.projection import Carried, Projection, parcel_rows


@dataclass(frozen=True)
class Projected(StepResult):
    """Empty for a scan that has no surfaces."""

    atlases: Sequence[Carried] = ()
    hemispheres: Sequence[Meshes] = ()
    projection: Projection | None = None
    #: Those of the structures, without the cortex.
    labels: Sequence[Label] = ()
    #: By the atlases' names.
    sidecars: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def atlas_parcels(self) -> Images:
        if self.projection is None:
            return
        for one in self.atlases:
            name, dseg = one.name, self.projection.dseg(one.numbers)
            labels = [*self.labels, *one.labels]
            yield name, Image(names.structures(name), dseg, self.sidecars[name], labels)

    @property
    def atlas_surfaces(self) -> Surfaces:
        for one in self.atlases:
            name = one.name
            for side, numbers in one.numbers.items():
                gifti = label_gifti(numbers, side, name, one.parcels[side])
                said = {"Description": f"The parcels of {name}; 0 where there is none"}
                ending = names.of_hemisphere(side, names.structures(name))
                yield ending, Surface(ending, gifti, {**said, **self.sidecars[name]})

    @property
    def atlas_morphometry(self) -> Tables:
        for one in self.atlases:
            name = one.name
            codes = {label.name: label.code for label in one.labels}
            codes |= {side.whole: side.cortex for side in SIDES}
            yield name, Table(names.morphometry(name), names.atlas(name), COLUMNS, one.rows, codes)

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        there = Projection.of(self.hemispheres, space.segmentation, space.warp.to_scan)
        return replace(self, projection=there).output_images()

    def layers(self) -> Iterator[Layer]:
        for one, (name, image) in zip(self.atlases, self.atlas_parcels, strict=True):
            yield atlas_layer(name, image.volume, one.labels, one.rows)


def _at_vertices(parcellation: Parcellation, one: Meshes) -> Array:
    """The parcel with the most weight among the corners of the face that each vertex lies in."""
    # numba takes a while to import, which a run without surfaces is spared.
    from bidsapp.surfaces.resampling import locate
    from bidsapp.surfaces.rings import Rings

    sphere = icosphere(parcellation.divisions)
    places = locate(sphere, Rings.of(sphere), one.registered.points)
    corners = parcellation.numbers[places.corners]
    votes = np.einsum("nab,nb->na", corners[:, :, None] == corners[:, None], places.weights)
    chosen = corners[np.arange(len(corners)), votes.argmax(axis=1)]
    return np.where(one.parcels == NO_PARCEL, np.int16(-1), chosen)


def project(
    restored: Restored, measured: Measured, reconstructed: Reconstructed, atlases: Sequence[Atlas]
) -> Projected:
    if not (both := reconstructed.hemispheres):
        return Projected(findings=Findings(remarks=(NO_ATLASES,)), succeeded=False)
    projection, carried = Projection.of(both, restored.segmentation), []
    for atlas in atlases:
        numbers = {one.side: _at_vertices(atlas.sides[one.side], one) for one in both}
        parcels = {side: one.parcels for side, one in atlas.sides.items()}
        rows = {
            name: row
            for one in both
            for name, row in parcel_rows(
                one, numbers[one.side], parcels[one.side], projection, measured.rows
            )
        }
        rows |= {side.whole: measured.rows[side.whole] for side in SIDES}
        carried.append(Carried(atlas.name, parcels, numbers, rows))
    cortex = [side.cortex for side in SIDES]
    labels = [one for one in labels_of(restored.posterior.classes) if one.code not in cortex]
    sentence = (
        f"Parcellations of fsaverage ({', '.join(atlas.name for atlas in atlases)}) were carried "
        "to the surfaces through that registration, and from there to the voxels of the cortex."
    )
    findings = Findings(flags=tuple(atlas_flags(atlases)), methods=(sentence,))
    sidecars = {atlas.name: {"Atlas": atlas.in_sidecars, **measured.sidecar} for atlas in atlases}
    return Projected(carried, both, projection, labels, sidecars, findings=findings)
