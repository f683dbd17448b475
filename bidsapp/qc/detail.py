"""What a scan's resolution is too coarse for, by its header and in truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bidsapp.qc.findings import Note

# The most that still gives a thickness, and the volumes of small structures: of a voxel's longest
# side, and of the true resolution along the worst axis and along the best.
FOR_THICKNESS_MM, FOR_VOLUMES_MM = (1.5, 4.5, 2.2), (3.5, 4.5, 2.8)
# Sound scans of 1 mm measure up to 3.1 mm along their softest axis.
REMARKED_MM = 3.3


@dataclass(frozen=True)
class Detail:
    voxel_mm: float
    #: Along each axis.
    resolution_mm: Sequence[float]

    def _beyond(self, limits: tuple[float, float, float]) -> str | None:
        voxel, worst, best = limits
        if round(self.voxel_mm, 1) > voxel:
            return f"voxels of {self.voxel_mm:.1f} mm are too coarse (the limit is {voxel} mm)"
        if max(self.resolution_mm) > worst or min(self.resolution_mm) > best:
            return f"the image is too soft, as {self._in_words}"
        return None

    @property
    def _in_words(self) -> str:
        sizes = " x ".join(f"{mm:.1f}" for mm in self.resolution_mm)
        return f"its true resolution is {sizes} mm"

    @property
    def reason_for_no_thickness(self) -> str | None:
        return self._beyond(FOR_THICKNESS_MM)

    def notes(self) -> Iterator[Note]:
        if reason := self._beyond(FOR_VOLUMES_MM):
            yield (
                f"Do not rely on the volumes of the cortex or of small structures: {reason}.",
                True,
            )
        elif not self.reason_for_no_thickness and max(self.resolution_mm) > REMARKED_MM:
            yield f"The image seems to have been resampled or smoothed: {self._in_words}.", False
