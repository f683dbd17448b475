"""From the measured cortex to its meshes, on request."""

from bidsapp.interfaces.step import Step
from bidsapp.steps.reconstruct import reconstruct
from bidsapp.workflows.pipeline import Context, Pipeline

TEXT = (
    "The white surface of each hemisphere was extracted from those probabilities after correcting "
    "their topology, and deformed outwards to the pial surface. It was inflated, mapped to a "
    "sphere (Praun and Hoppe 2003), and registered by its folding to the fsaverage template "
    "(Fischl et al. 1999)."
)
REFERENCES = (
    "Fischl B, Sereno MI, Tootell RBH, Dale AM (1999). High-resolution intersubject averaging and "
    "a coordinate system for the cortical surface. Human Brain Mapping 8, 272-284.",
    "Praun E, Hoppe H (2003). Spherical parametrization and remeshing. ACM Transactions on "
    "Graphics 22, 340-349.",
)


def init_surfaces_wf(context: Context) -> Pipeline | None:
    if not context.options.surfaces:
        return None
    steps = [Step(reconstruct, {"densities": context.options.densities})]
    return Pipeline("surfaces_wf", steps, context, TEXT, REFERENCES)
