"""From a scan's files to one image of each contrast, with the brain found in it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bidsapp.contrasts import prefixed
from bidsapp.dataset.ages import Age
from bidsapp.dataset.candidates import Candidates, LeftOut, runs_of
from bidsapp.dataset.choosing import Choice, Finder, choose
from bidsapp.dataset.masks import SuppliedMask, read_lesions
from bidsapp.dataset.merging import Acquired, merge_runs
from bidsapp.dataset.scans import Scan
from bidsapp.errors import DataError, refuse
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.lesion import carried
from bidsapp.imaging.registration.regions import Regions
from bidsapp.installed import shipped_model
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.stripper import find_regions
from bidsapp.outputs.quantities import Quantity, for_each_contrast
from bidsapp.qc.findings import Findings
from bidsapp.qc.inputs import image_notes
from bidsapp.reports.layers import Layer, supplied_lesion_layer
from bidsapp.reports.panels import Panel, View, lesion_panel
from bidsapp.results import StepResult

LESION_METHODS = (
    "A supplied lesion mask was excluded from the estimation of the bias field and from the "
    "registrations."
)


@dataclass(frozen=True)
class Conformed(StepResult):
    MEASURES = for_each_contrast(
        run_agreement=Quantity(
            "Lowest correlation of a run with the first, in the brain and free of bias"
        )
    )

    #: By contrast. The first is the reference.
    images: Mapping[str, Acquired]
    brain_mask: SuppliedMask | None
    #: On the reference's grid.
    lesion: Volume | None
    age: Age | None

    @property
    def age_months(self) -> float | None:
        return self.age.months if self.age else None

    @property
    def contrast(self) -> str:
        return next(iter(self.images))

    @property
    def reference(self) -> Acquired:
        return self.images[self.contrast]

    def lesion_in(self, contrast: str) -> Volume | None:
        """The supplied lesion, in the world of one of the images."""
        return carried(self.lesion, self.reference.regions, self.images[contrast].regions)

    def panels(self, view: View) -> Iterable[Panel]:
        return [lesion_panel(view, self.lesion)] if self.lesion else []

    def layers(self) -> Iterable[Layer]:
        return [supplied_lesion_layer(self.lesion)] if self.lesion else []


def finders_for(
    candidates: Candidates, mask: SuppliedMask | None, device: Device
) -> dict[str, Finder]:
    """A supplied mask is for the first contrast that has a readable file."""
    stripper = load_model(shipped_model("stripper"))

    def anywhere(image: Volume, path: Path) -> Regions:
        return find_regions(stripper, image, device, path)

    def in_the_mask(image: Volume, path: Path) -> Regions:
        if mask is None or (inside := mask.on(image)) is None:
            return anywhere(image, path)
        try:
            return anywhere(image.like(image.data * inside.data), path)
        except DataError as error:
            raise DataError(f"{error} within {mask.path.name}") from error

    first = next((contrast for contrast, files in candidates.items() if runs_of(files)), None)
    return {contrast: in_the_mask if contrast == first else anywhere for contrast in candidates}


def choose_runs(candidates: Candidates, device: Device, mask: Path | None = None) -> Choice:
    supplied = SuppliedMask.read(mask) if mask else None
    return choose(candidates, finders_for(candidates, supplied, device))


def _describe(images: Mapping[str, Acquired]) -> Iterator[Findings]:
    for number, (contrast, image) in enumerate(images.items()):
        yield Findings.of(image_notes(image.runs[0][0], image.conformed, is_reference=not number))
        if number:
            yield Findings(prefixed(contrast, image.measures))
        else:
            yield Findings(image.measures, methods=image.methods(contrast))


def conform(scan: Scan, device: Device) -> Conformed:
    """A file that the caller named and that cannot be read is refused, not left out."""
    mask = SuppliedMask.read(scan.mask) if scan.mask else None
    finders = finders_for(scan.candidates, mask, device)
    choice = choose(scan.candidates, finders)
    for file in choice.left_out:
        if file.refused and scan.bids_dir is None:
            raise refuse(file.path, file.cause)
    reference = next(iter(choice.runs.values()))[0]
    found = read_lesions(scan.lesions, reference.conformed.image.grid, reference.regions)
    left_out = [*choice.left_out, *(LeftOut(p, why, True) for p, why in found.faults.items())]
    images = {}
    for contrast, runs in choice.runs.items():
        images[contrast], unlike = merge_runs(
            runs, finders[contrast], found.mask, reference.regions
        )
        left_out += unlike
    findings = Findings.of(file.note for file in left_out)
    findings += Findings(remarks=(*choice.remarks, *found.remarks))
    findings = sum(_describe(images), findings)
    findings += Findings(methods=(LESION_METHODS,) if found.mask else ())
    return Conformed(images, mask, found.mask, scan.age, findings=findings)
