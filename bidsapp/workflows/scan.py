"""The workflow of one scan."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Merge, Node, Workflow

from bidsapp import __version__
from bidsapp.dataset.scans import Scan, model_checksum
from bidsapp.dataset.templates import Template
from bidsapp.imaging.reading import read_grid
from bidsapp.installed import SHIPPED, model_for_age, shipped_model
from bidsapp.interfaces.normalise import Normalise
from bidsapp.interfaces.own_labels import Label
from bidsapp.interfaces.preprocess import Choose, Coregister, CorrectBias, Strip
from bidsapp.interfaces.segment import Align, Restore, Segment
from bidsapp.interfaces.step import Step
from bidsapp.models.file import read_spec
from bidsapp.settings import Settings
from bidsapp.steps.draw import Draw
from bidsapp.steps.export import ExportNative, ExportStandard
from bidsapp.steps.publish import Publish

# A step's memory is about a base plus a share for each voxel (benchmarks/memory.py).
BASE_GB = 1.4
BYTES_PER_VOXEL = 28


@dataclass(frozen=True)
class Context:
    """What all scans of a run share."""

    settings: Settings
    templates: list[Template]
    device: str
    threads: int
    template_cache: Path


def _shipped(scan: Scan) -> Path:
    """The shipped model that was chosen, or else the one for the scan's age."""
    chosen = scan.model in map(shipped_model, SHIPPED)
    return scan.model if chosen else model_for_age(scan.age.months if scan.age else None)


def _guide(scan: Scan) -> Path:
    """The segmenter behind the mask, the flags and the normalisation: never one of own labels."""
    return _shipped(scan) if read_spec(scan.model).custom else scan.model


def describe(scan: Scan, context: Context) -> dict[str, Any]:
    """What sidecars and the record say of a scan."""
    root, spec, segmenter = context.settings.bids_dir, read_spec(scan.model), _guide(scan)
    return {
        "scan": str(scan.id),
        "bids_dir": str(root),
        "model": {"Name": spec.name, "SHA256": scan.model_checksum},
        "guide": {"Name": read_spec(segmenter).name, "SHA256": model_checksum(segmenter)},
        "own_model": spec.name if spec.custom else None,
        "tissues": spec.custom is None or spec.custom.tissues,
        "age_months": scan.age and scan.age.months,
        "spaces": [[t.space.in_transforms, t.is_built_in] for t in context.templates],
        "remarks": list(scan.remarks),
        "flags": list(scan.flags),
    }


def _summary(scan: Scan, context: Context) -> list[list[str]]:
    return [
        ["Model", f"{read_spec(scan.model).name} ({scan.model_reason})"],
        ["Spaces", ", ".join(["native", *(str(t.space) for t in context.templates)])],
        ["Software", f"anatseg {__version__}, on {context.device}"],
    ]


class _Wiring:
    """A workflow that gathers its steps' `findings` and `files` for the last step."""

    def __init__(self, scan: Scan, context: Context, name: str) -> None:
        self.workflow, self.context = Workflow(name), context
        sizes = [math.prod(read_grid(p).shape) for paths in scan.readable.values() for p in paths]
        self.mem_gb = BASE_GB + max(sizes) * BYTES_PER_VOXEL / 2**30
        #: The choice holds every file at once.
        self.files_gb = 4 * (sum(sizes) - max(sizes)) / 2**30
        self.steps: list[Node] = []

    def step(self, name: str, interface: type[Step], **inputs: Any) -> Node:
        """An input is a value, a pair of a node and its output, or None to leave it unset."""
        name = re.sub(r"\W", "_", name)  # Nipype writes it into graphs without quotes
        mem_gb = self.mem_gb + (self.files_gb if interface is Choose else 0)
        node = Node(interface(), name, n_procs=self.context.threads, mem_gb=mem_gb)
        if "device" in node.inputs.trait_names():
            inputs |= {"device": self.context.device, "use_gpu": self.context.device != "cpu"}
        self.workflow.add_nodes([node])
        for field, value in inputs.items():
            if isinstance(value, tuple):
                self.workflow.connect(*value, node, field)
            elif value is not None:
                setattr(node.inputs, field, str(value) if isinstance(value, Path) else value)
        self.steps.append(node)
        return node

    def gather(self, output: str) -> tuple[Node, str] | None:
        sources = [node for node in self.steps if output in node.outputs.trait_names()]
        if not sources:
            return None
        merge = Node(Merge(len(sources)), f"gather_{output}", run_without_submitting=True)
        for number, source in enumerate(sources, start=1):
            self.workflow.connect(source, output, merge, f"in{number}")
        return merge, "out"


def _preprocess(wiring: _Wiring, scan: Scan) -> tuple[Node, Node, dict[str, Any]]:
    """The choice, the brain mask's step, and the corrected images."""
    choose = wiring.step(
        "choose",
        Choose,
        candidates=[[contrast, list(files)] for contrast, files in scan.candidates.items()],
        checksum=scan.checksum,
        stripper=shipped_model("stripper"),
        supplied_mask=scan.mask,
        lesions=[*map(str, scan.lesions)],
    )
    found = {"image": (choose, "image"), "regions": (choose, "regions")}
    mode, lesion = wiring.context.settings.skull_strip_mode, (choose, "lesion")
    strip = wiring.step("strip", Strip, mode=mode, supplied_mask=scan.mask, **found)
    correct = wiring.step(
        "correct", CorrectBias, contrast=(choose, "contrast"), lesion=lesion, **found
    )
    images = {"image": (correct, "image")}
    if len(scan.readable) > 1:
        coregister = wiring.step(
            "coregister",
            Coregister,
            t1w=images["image"],
            t1w_regions=found["regions"],
            t2w=(choose, "t2w"),
            t2w_regions=(choose, "t2w_regions"),
            lesion=lesion,
            scan=str(scan.id),
        )
        images["t2w"] = (coregister, "image")
    return choose, strip, images


def _normalise(
    wiring: _Wiring, scan: Scan, inputs: dict[str, Any], results: dict[str, Any]
) -> list[list[str]]:
    """One registration for each template, and one set of images for each of its resolutions."""
    registered: dict[str, Node] = {}
    images = []
    for template in wiring.context.templates:
        space = template.space.in_transforms
        if space not in registered:
            images.append([space, str(template.image)])
            registered[space] = wiring.step(
                f"normalise_{space}",
                Normalise,
                template=template.image,
                model=_shipped(scan).stem,
                cache=wiring.context.template_cache,
                scan=str(scan.id),
                space=space,
                **inputs,
            )
        wiring.step(
            f"export_{template.space}",
            ExportStandard,
            warp=(registered[space], "warp"),
            succeeded=(registered[space], "succeeded"),
            space=str(template.space),
            grid=template.grid,
            reference=template.address,
            **results,
        )
    return images


def init_scan_wf(scan: Scan, context: Context, name: str) -> Workflow:
    wiring, about = _Wiring(scan, context, name), describe(scan, context)
    choose, strip, images = _preprocess(wiring, scan)
    regions, lesion, sources = ((choose, name) for name in ("regions", "lesion", "sources"))
    align = wiring.step("align", Align, image=images["image"], regions=regions, lesion=lesion)
    mni_to_scan = (align, "from_frame")
    seen = images | {"contrast": (choose, "contrast"), "from_frame": mni_to_scan}
    segmenter = {"model": _guide(scan), "model_checksum": about["guide"]["SHA256"]}
    posterior = (wiring.step("segment", Segment, regions=regions, **seen, **segmenter), "posterior")
    inputs = {**images, "posterior": posterior, "stripped": (strip, "stripped")}
    final = restore = wiring.step(
        "restore", Restore, regions=regions, mask=(strip, "mask"), **inputs
    )
    if about["own_model"]:
        final = wiring.step(
            "label",
            Label,
            sources=sources,
            segmentation=(restore, "segmentation"),
            volumes=(restore, "volumes"),
            model=scan.model,
            model_checksum=scan.model_checksum,
            **seen,
        )
        inputs["posterior"] = (final, "posterior")
    segmentation = (final, "segmentation")
    results = {**inputs, "segmentation": segmentation, "sources": sources, "about": about}
    wiring.step("export_native", ExportNative, native_affine=(choose, "native_affine"), **results)
    templates = _normalise(
        wiring,
        scan,
        {**seen, "posterior": posterior, "regions": regions, "lesion": lesion},
        results,
    )
    draw = wiring.step(
        "draw",
        Draw,
        **images,
        lesion=lesion,
        segmentation=segmentation,
        tissues=segmentation if about["tissues"] else (restore, "segmentation"),
        mni_to_scan=mni_to_scan,
        model=scan.model,
        templates=templates,
        warps=wiring.gather("warp"),
        scan=str(scan.id),
    )
    wiring.step(
        "publish",
        Publish,
        files=wiring.gather("files"),
        findings=wiring.gather("findings"),
        figures=(draw, "figures"),
        volumes=(final, "volumes"),
        checked_volumes=(restore, "volumes"),
        mask_origin=(strip, "mask_origin"),
        about=about,
        sources=sources,
        scanners=scan.scanners,
        summary=_summary(scan, context),
        fingerprint=scan.fingerprint,
        output_dir=context.settings.output_dir,
    )
    return wiring.workflow
