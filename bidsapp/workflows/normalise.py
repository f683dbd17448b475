"""One registration for each template, whatever the number of its resolutions."""

import re

from bidsapp.dataset.templates import Template
from bidsapp.interfaces.step import Step
from bidsapp.steps.normalise import normalise
from bidsapp.workflows.pipeline import Context, Pipeline

TEXT = (
    "Spatial normalisation to {space} ({origin}) used diffeomorphic demons (Vercauteren et al. "
    "2009) on the probabilities of structures and parcels in the scan and in the template."
)
BUILT_IN, TEMPLATEFLOW = "Fonov et al. 2011; the copy in nilearn", "TemplateFlow; Ciric et al. 2022"
CIRIC = (
    "Ciric R et al. (2022). TemplateFlow: FAIR-sharing of multi-scale, multi-species brain models. "
    "Nature Methods 19, 1568-1571."
)
VERCAUTEREN = (
    "Vercauteren T et al. (2009). Diffeomorphic demons: efficient non-parametric image "
    "registration. NeuroImage 45, S61-S72."
)


def as_identifier(space: str) -> str:
    """Nipype writes names into graphs without quotes."""
    return re.sub(r"\W", "_", space)


def registration_name(template: Template) -> str:
    return as_identifier(template.space.in_transforms)


def _init_space_wf(template: Template, context: Context) -> Pipeline:
    space, built_in = template.space.in_transforms, template.is_built_in
    arguments = {"template": template, "choice": context.model, "cache": context.template_cache}
    return Pipeline(
        f"to_{as_identifier(space)}_wf",
        [Step(normalise, arguments, registration_name(template))],
        context,
        TEXT.format(space=space, origin=BUILT_IN if built_in else TEMPLATEFLOW),
        (VERCAUTEREN,) if built_in else (VERCAUTEREN, CIRIC),
    )


def init_normalise_wf(context: Context) -> Pipeline | None:
    templates: dict[str, Template] = {}
    for template in context.templates:
        templates.setdefault(template.space.in_transforms, template)
    spaces = [_init_space_wf(template, context) for template in templates.values()]
    return Pipeline("normalise_wf", spaces, context) if spaces else None
