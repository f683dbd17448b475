"""From the measured cortex to its meshes and what rests on them, on request."""

from bidsapp.interfaces.step import FromAll, Step
from bidsapp.settings import Settings
from bidsapp.steps.lay_out import lay_out
from bidsapp.steps.project import project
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
    if context.atlases:
        steps.append(Step(project, {"atlases": context.atlases}))
    if isinstance(context.options, Settings) and context.options.fs_subjects_dir:
        steps.append(Step(lay_out, {"results": FromAll(tuple(step.result for step in steps))}))
    return Pipeline("surfaces_wf", steps, context, TEXT, REFERENCES)
