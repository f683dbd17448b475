"""From a scan's files to one image of each contrast, with the brain found in it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidsapp.contrasts import measure_prefix
from bidsapp.dataset.candidates import Candidate, Candidates, LeftOut, runs_of
from bidsapp.dataset.masks import SuppliedMask, read_lesions
from bidsapp.errors import DataError, refuse
from bidsapp.imaging.conform import ConformedImage
from bidsapp.imaging.regions import Regions
from bidsapp.imaging.volume import Array, Volume
from bidsapp.installed import shipped_model
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.stripper import find_regions
from bidsapp.qc.findings import Findings, prefixed
from bidsapp.qc.inputs import image_notes
from bidsapp.reports.layers import Layer, supplied_lesion_layer
from bidsapp.reports.panels import Panel, View, lesion_panel
from bidsapp.steps.average import MIN_RUN_AGREEMENT, average_runs
from bidsapp.steps.choose import Choice, Finder, Run, choose
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.result import StepResult

LESION_METHODS = (
    "A supplied lesion mask was excluded from the estimation of the bias field and from the "
    "registrations."
)


@dataclass(frozen=True)
class Acquired:
    #: The runs that are in it, each as its echoes.
    runs: tuple[tuple[Candidate, ...], ...]
    conformed: ConformedImage
    regions: Regions
    #: Of the averaging, where there was any.
    measures: dict[str, float]
    #: For each run, what takes points of the image to the run's own world.
    transforms: tuple[Array, ...]

    @property
    def files(self) -> list[Path]:
        return [file.path for echoes in self.runs for file in echoes]

    @property
    def image(self) -> Volume:
        return self.conformed.image

    def methods(self, contrast: str) -> tuple[str, ...]:
        averaged = (
            f"Repeated {contrast} runs were corrected for bias, rigidly aligned and averaged."
        )
        return (averaged,) if len(self.runs) > 1 else ()


@dataclass(frozen=True)
class Conformed(StepResult):
    #: By contrast. The first is the reference.
    images: Mapping[str, Acquired]
    brain_mask: SuppliedMask | None
    #: On the reference's grid.
    lesion: Volume | None

    @property
    def contrast(self) -> str:
        return next(iter(self.images))

    @property
    def reference(self) -> Acquired:
        return self.images[self.contrast]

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


def _merge(
    runs: Sequence[Run], find: Finder, lesion: Volume | None, drawn_on: Regions
) -> tuple[Acquired, list[LeftOut]]:
    first = runs[0]
    alone = Acquired((first.echoes,), first.conformed, first.regions, {}, (np.eye(4),))
    if len(runs) == 1:
        return alone, []
    averaged, name = average_runs(runs, lesion, drawn_on), first.file.path.name
    measures, used, left_out = {"run_agreement": min(averaged.agreements)}, [], []
    for run, agreement in zip(runs, averaged.agreements, strict=True):
        if agreement >= MIN_RUN_AGREEMENT:
            used.append(run)
        else:
            cause = f"the runs do not match, by motion or as two people, and {name} was kept"
            left_out += [LeftOut(file.path, cause, missed=True) for file in run.echoes]
    if len(used) == 1:
        return replace(alone, measures=measures), left_out
    remarks = [remark for run in used for remark in run.conformed.remarks]
    remarks.append(f"{len(used)} runs were freed of bias, aligned to {name} and averaged.")
    oriented = all(run.conformed.oriented for run in used)
    conformed = ConformedImage(
        averaged.image, first.conformed.native_affine, tuple(remarks), oriented
    )
    regions = find(averaged.image, first.file.path)
    measures["inu_range"] = averaged.inu_range
    transforms = tuple(averaged.transforms[runs.index(run)] for run in used)
    echoes = tuple(run.echoes for run in used)
    return Acquired(echoes, conformed, regions, measures, transforms), left_out


def _describe(images: Mapping[str, Acquired]) -> Iterator[Findings]:
    for number, (contrast, image) in enumerate(images.items()):
        yield Findings.of(image_notes(image.runs[0][0], image.conformed, is_reference=not number))
        if number:
            yield Findings(prefixed(measure_prefix(contrast), image.measures))
        else:
            yield Findings(image.measures, methods=image.methods(contrast))


def conform(inputs: ScanInputs, device: Device) -> Conformed:
    """A file that the caller named and that cannot be read is refused, not left out."""
    mask = SuppliedMask.read(inputs.brain_mask) if inputs.brain_mask else None
    finders = finders_for(inputs.candidates, mask, device)
    choice = choose(inputs.candidates, finders)
    for file in choice.left_out:
        if file.refused and inputs.bids_dir is None:
            raise refuse(file.path, file.cause)
    reference = next(iter(choice.runs.values()))[0]
    found = read_lesions(inputs.lesion_masks, reference.conformed.image.grid, reference.regions)
    left_out = [*choice.left_out, *(LeftOut(p, why, True) for p, why in found.faults.items())]
    images = {}
    for contrast, runs in choice.runs.items():
        images[contrast], unlike = _merge(runs, finders[contrast], found.mask, reference.regions)
        left_out += unlike
    findings = Findings.of(file.note for file in left_out)
    findings += Findings(remarks=(*choice.remarks, *found.remarks))
    findings = sum(_describe(images), findings)
    findings += Findings(methods=(LESION_METHODS,) if found.mask else ())
    return Conformed(images, mask, found.mask, findings=findings)
