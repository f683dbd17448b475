"""From the segmented cortex to its parcels and their thickness."""

from bidsapp.interfaces.step import Step
from bidsapp.outputs import names
from bidsapp.steps.measure import measure
from bidsapp.steps.parcellate import parcellate
from bidsapp.steps.trace import trace
from bidsapp.workflows.pipeline import Context, Pipeline

TEXT = (
    "Cortical thickness was measured as the mean distance between the white and the pial surface, "
    "both located in those probabilities. A further U-Net divided the segmented cortex into the "
    "62 parcels of the Desikan-Killiany-Tourville protocol (Klein and Tourville 2012)."
)
FOR_NORMALISATION = (
    "Only to guide the normalisation, a further U-Net divided the segmented cortex into parcels "
    "(Klein and Tourville 2012)."
)
KLEIN = (
    "Klein A, Tourville J (2012). 101 labeled brain images and a consistent human cortical "
    "labeling protocol. Frontiers in Neuroscience 6, 171."
)


def init_cortex_wf(context: Context) -> Pipeline | None:
    if not context.options.cortex:
        guide = Pipeline("cortex_wf", [Step(parcellate)], context, FOR_NORMALISATION, (KLEIN,))
        return guide if context.templates else None
    custom = context.model.custom
    # Some file systems do not tell letter cases apart.
    taken = custom and names.structures(custom.name).lower() == names.PARCELS.lower()
    steps = [Step(parcellate), Step(trace), Step(measure, {"is_published": not taken})]
    return Pipeline("cortex_wf", steps, context, TEXT, (KLEIN,))
