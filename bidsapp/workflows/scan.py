"""The workflow of one scan."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Merge, Node, Workflow

from bidsapp import __version__
from bidsapp.dataset.scans import Scan, model_checksum
from bidsapp.dataset.templates import Template
from bidsapp.inference.model_file import read_spec
from bidsapp.installed import model_for_age, shipped_model
from bidsapp.interfaces.draw import Draw
from bidsapp.interfaces.export import ExportNative, ExportStandard
from bidsapp.interfaces.normalise import Normalise
from bidsapp.interfaces.own_labels import Label
from bidsapp.interfaces.preprocess import Conform, Coregister, CorrectBias, Strip
from bidsapp.interfaces.publish import Publish
from bidsapp.interfaces.segment import Align, Restore, Segment
from bidsapp.interfaces.step import Step
from bidsapp.settings import Settings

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


def _guide(scan: Scan) -> Path:
    """The segmenter behind the mask, the flags and the normalisation: never one of own labels."""
    own = read_spec(scan.model).own
    return model_for_age(scan.age.months if scan.age else None) if own else scan.model


def describe(scan: Scan, context: Context) -> dict[str, Any]:
    """What sidecars and the record say of a scan."""
    root, spec, guide = context.settings.bids_dir, read_spec(scan.model), _guide(scan)
    return {
        "scan": str(scan.id),
        "sources": [
            [contrast, [f"bids:raw:{path.relative_to(root).as_posix()}" for path in chosen.files]]
            for contrast, chosen in scan.selections.items()
        ],
        "model": {"Name": spec.name, "SHA256": scan.model_checksum},
        "guide": {"Name": read_spec(guide).name, "SHA256": model_checksum(guide)},
        "own_model": spec.name if spec.own else None,
        "tissues": spec.own is None or spec.own.tissues,
        "age_months": scan.age and scan.age.months,
        "spaces": list(dict.fromkeys(t.space.in_transforms for t in context.templates)),
        "remarks": list(scan.remarks),
    }


def _summary(scan: Scan, context: Context) -> list[list[str]]:
    rows = [
        [
            contrast,
            f"{', '.join(path.name for path in chosen.files)} "
            f"({' x '.join(map(str, chosen.grid.shape))} voxels of "
            f"{' x '.join(f'{zoom:.2f}' for zoom in chosen.grid.zooms)} mm)",
        ]
        for contrast, chosen in scan.selections.items()
    ]
    return [
        *rows,
        *map(list, scan.scanner.items()),
        ["Model", f"{read_spec(scan.model).name} ({scan.model_reason})"],
        ["Spaces", ", ".join(["native", *(str(t.space) for t in context.templates)])],
        ["Software", f"anatseg {__version__}, on {context.device}"],
    ]


class _Wiring:
    """A workflow that gathers its steps' `findings` and `files` for the last step."""

    def __init__(self, scan: Scan, context: Context, name: str) -> None:
        self.workflow, self.context = Workflow(name), context
        voxels = max(x * y * z for x, y, z in (s.grid.shape for s in scan.selections.values()))
        self.mem_gb = BASE_GB + voxels * BYTES_PER_VOXEL / 2**30
        self.steps: list[Node] = []

    def step(self, name: str, interface: type[Step], **inputs: Any) -> Node:
        """An input is a value, a pair of a node and its output, or None to leave it unset."""
        name = re.sub(r"\W", "_", name)  # Nipype writes it into graphs without quotes
        node = Node(interface(), name, n_procs=self.context.threads, mem_gb=self.mem_gb)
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


def _preprocess(wiring: _Wiring, scan: Scan, contrast: str) -> tuple[Node, Node, Node]:
    chosen, first = scan.selections[contrast], contrast == scan.reference
    prefix = "" if first else "t2w_"
    runs = [[str(path) for path in echoes] for echoes in chosen.runs]
    conform = wiring.step(
        f"conform_{contrast}", Conform, runs=runs, checksum=scan.checksum, prefix=prefix
    )
    strip = wiring.step(
        f"strip_{contrast}",
        Strip,
        image=(conform, "image"),
        model=shipped_model("stripper"),
        source=chosen.files[0],
        mode=wiring.context.settings.skull_strip_mode if first else "force",
        supplied_mask=scan.mask if first else None,
    )
    correct = wiring.step(
        f"correct_{contrast}",
        CorrectBias,
        image=(conform, "image"),
        regions=(strip, "regions"),
        prefix=prefix,
    )
    return conform, strip, correct


def _normalise(
    wiring: _Wiring, scan: Scan, posterior: Any, from_frame: Any, results: dict[str, Any]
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
                posterior=posterior,
                image=results["image"],
                from_frame=from_frame,
                template=template.image,
                model=shipped_model("adult"),
                cache=wiring.context.template_cache,
                scan=str(scan.id),
                contrast=scan.reference,
                space=space,
            )
        wiring.step(
            f"export_{template.space}",
            ExportStandard,
            warp=(registered[space], "warp"),
            succeeded=(registered[space], "succeeded"),
            space=str(template.space),
            grid=template.grid,
            **results,
        )
    return images


def init_scan_wf(scan: Scan, context: Context, name: str) -> Workflow:
    wiring, about = _Wiring(scan, context, name), describe(scan, context)
    conform, strip, correct = _preprocess(wiring, scan, scan.reference)
    image, regions = (correct, "image"), (strip, "regions")
    t2w = usable = None
    if len(scan.selections) > 1:
        _, strip_t2w, correct_t2w = _preprocess(wiring, scan, "T2w")
        coregister = wiring.step(
            "coregister",
            Coregister,
            t1w=image,
            t1w_regions=regions,
            t2w=(correct_t2w, "image"),
            t2w_regions=(strip_t2w, "regions"),
            scan=str(scan.id),
        )
        t2w, usable = (coregister, "image"), (coregister, "usable")

    from_frame = (wiring.step("align", Align, image=image, regions=regions), "from_frame")
    images = {"image": image, "t2w": t2w}
    seen = {**images, "contrast": scan.reference, "t2w_usable": usable, "from_frame": from_frame}
    guide = {"model": _guide(scan), "model_checksum": about["guide"]["SHA256"]}
    posterior = (wiring.step("segment", Segment, regions=regions, **seen, **guide), "posterior")
    inputs = {**images, "posterior": posterior, "stripped": (strip, "stripped")}
    final = restore = wiring.step(
        "restore", Restore, regions=regions, mask=(strip, "mask"), **inputs
    )
    if about["own_model"]:
        final = wiring.step(
            "label",
            Label,
            source=scan.files[0],
            segmentation=(restore, "segmentation"),
            volumes=(restore, "volumes"),
            model=scan.model,
            model_checksum=scan.model_checksum,
            **seen,
        )
        inputs["posterior"] = (final, "posterior")
    segmentation = (final, "segmentation")
    results = {**inputs, "segmentation": segmentation, "about": about}
    wiring.step("export_native", ExportNative, native_affine=(conform, "native_affine"), **results)
    templates = _normalise(wiring, scan, posterior, from_frame, results)
    draw = wiring.step(
        "draw",
        Draw,
        image=image,
        t2w=t2w,
        segmentation=segmentation,
        tissues=segmentation if about["tissues"] else (restore, "segmentation"),
        from_frame=from_frame,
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
        summary=_summary(scan, context),
        fingerprint=scan.fingerprint,
        output_dir=context.settings.output_dir,
    )
    return wiring.workflow
