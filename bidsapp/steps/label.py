"""A custom model's labels, within the mask that the shipped models found."""

from bidsapp.models.choice import ModelFile
from bidsapp.models.custom import label_brain, view_brain
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model, require_contrasts
from bidsapp.models.segmentation import label_voxels
from bidsapp.qc.findings import Findings
from bidsapp.qc.measures import measure_custom_labels
from bidsapp.qc.volumes import custom_volumes_mm3
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.restore import Labelled


def label(
    conformed: Conformed,
    preprocessed: Preprocessed,
    aligned: Aligned,
    restored: Labelled,
    file: ModelFile,
    device: Device,
) -> Labelled:
    model, shipped = load_model(file.path), restored.segmentation
    require_contrasts(model.spec, preprocessed.images, conformed.reference.files[0])
    brain = view_brain(model, preprocessed.images, shipped.mask, aligned.whole_to_scan)
    posterior = label_brain(model, brain, device)
    segmentation = label_voxels(posterior, shipped.mask)
    volumes = custom_volumes_mm3(model.spec, segmentation, restored.volumes)
    findings = Findings(
        measure_custom_labels(segmentation, posterior, shipped),
        volumes,
        methods=(f"The labels are those of the model {file}.",),
    )
    has_tissues = bool(model.spec.custom and model.spec.custom.tissues)
    return Labelled(segmentation, posterior, file, volumes, has_tissues, findings=findings)
