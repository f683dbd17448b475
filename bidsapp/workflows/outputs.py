"""The verdict, the files in each space, and for the command the report and the move."""

from collections.abc import Mapping, Sequence

from bidsapp.interfaces.step import From, FromAll, Step
from bidsapp.reports.methods import Passage
from bidsapp.results import StepResult
from bidsapp.settings import Settings
from bidsapp.steps.assess import assess
from bidsapp.steps.draw import draw
from bidsapp.steps.export import export, export_in
from bidsapp.steps.publish import publish
from bidsapp.steps.viewer import encode_viewer
from bidsapp.workflows.normalise import as_identifier, registration_name
from bidsapp.workflows.pipeline import Context, Pipeline


def init_outputs_wf(
    context: Context, results: Mapping[str, type[StepResult]], passages: Sequence[Passage]
) -> Pipeline:
    """`results` and `passages` are those of the stages before it."""
    earlier = {"results": FromAll(tuple(results))}
    # No space waits for the registration to another.
    with_outputs = {"results": FromAll(tuple(n for n, kind in results.items() if kind.declared()))}
    exports = [Step(export, with_outputs, "native")]
    for template in context.templates:
        normalised = From(f"normalised_{registration_name(template)}")
        arguments = {**with_outputs, "template": template, "normalised": normalised}
        exports.append(Step(export_in, arguments, as_identifier(str(template.space))))
    steps = [Step(assess, {**earlier, "passages": passages}), *exports]
    if isinstance(context.options, Settings):
        written = FromAll((*results, *(step.result for step in exports)))
        arguments = {
            "results": written,
            "settings": context.options,
            "templates": context.templates,
        }
        steps += [Step(draw, earlier), Step(encode_viewer, earlier)]
        is_kept = context.options.work_dir is not None
        steps.append(Step(publish, arguments, always_run=True, compresses=is_kept))
    return Pipeline("outputs_wf", steps, context)
