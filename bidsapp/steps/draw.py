"""The figures of a scan's report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.imaging.grids.volume import Array
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import Figure
from bidsapp.reports.figures import write_figure
from bidsapp.reports.panels import Panel, View, mask_panel, thumbnail
from bidsapp.results import Results, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.label import Labelled
from bidsapp.steps.reconstruct import Reconstructed
from bidsapp.steps.restore import Restored
from bidsapp.threads import side_by_side

#: By its file's name, a picture and the text on it.
Pictures = dict[str, tuple[Array, Sequence[tuple[int, int, str]]]]


@dataclass(frozen=True)
class Drawn(StepResult):
    figures: Sequence[Figure]


def _listed(panel: Panel, scan: ScanId, pictures: Pictures) -> Figure:
    """The panel's entry in the record. Its two pictures are added to `pictures`."""

    def listed(name: str, picture: Array) -> str:
        path = scan.figure(f"desc-{name}.jpg")
        pictures.setdefault(path.name, (picture, panel.slices.captions))
        return path.as_posix()

    legend = [(label.name, label.color) for label in panel.legend]
    front = listed(panel.name, panel.front)
    back = listed("scan" if panel.shares_back else f"{panel.name}Fixed", panel.back)
    return Figure(panel.name, panel.title, panel.caption, panel.flicker, legend, front, back)


def draw(
    scan: Scan,
    coregistered: Coregistered,
    aligned: Aligned,
    restored: Restored,
    labelled: Labelled,
    results: Results,
    folder: Path,
) -> Drawn:
    has_meshes = any(isinstance(one, Reconstructed) and one.succeeded for one in results.values())
    view = View(
        coregistered.reference, restored.segmentation.tissues, aligned.mni_to_scan, has_meshes
    )
    panels = [mask_panel(view), *(p for result in results.values() for p in result.panels(view))]
    panels.sort(key=lambda panel: panel.section)
    pictures: Pictures = {}
    figures = [_listed(panel, scan.id, pictures) for panel in panels]
    small = thumbnail(view, labelled.segmentation.structures, labelled.labels)
    pictures[scan.id.figure(names.THUMBNAIL).name] = small, ()
    files = side_by_side(
        lambda name: write_figure(*pictures[name], folder / name), sorted(pictures)
    )
    return Drawn(figures, files=tuple(files))
