"""The verdict, the images in each space, and for the command the report and the move."""

from collections.abc import Sequence

from bidsapp.reports.methods import Passage
from bidsapp.steps.assess import assess
from bidsapp.steps.draw import draw
from bidsapp.steps.export import export
from bidsapp.steps.pack import pack
from bidsapp.steps.publish import Publication, publish
from bidsapp.steps.step import From, FromAll, Step
from bidsapp.workflows.normalise import as_identifier, normalised_name
from bidsapp.workflows.options import Options
from bidsapp.workflows.pipeline import Pipeline


def _exports(options: Options, results: Sequence[str]) -> list[Step]:
    """No space waits for the registration to another."""
    warps = {normalised_name(template) for template in options.templates}
    shared = {"results": FromAll(tuple(name for name in results if name not in warps))}
    steps = [Step("exported", export, {**shared, "template": None, "normalised": None}, "native")]
    for template in options.templates:
        space = as_identifier(str(template.space))
        arguments = {**shared, "template": template, "normalised": From(normalised_name(template))}
        steps.append(Step(f"exported_{space}", export, arguments, space))
    return steps


def init_outputs_wf(
    options: Options,
    results: Sequence[str],
    passages: Sequence[Passage],
    publication: Publication | None,
) -> Pipeline:
    """`results` and `passages` are those of the workflows before it."""
    earlier, labelled = FromAll(tuple(results)), From(options.labelled)
    exports = _exports(options, results)
    steps = [Step("assessed", assess, {"results": earlier, "passages": passages}), *exports]
    if publication:
        written = FromAll((*results, *(step.result for step in exports)))
        arguments = {"results": written, "labelled": labelled, "to": publication}
        arguments["measured"] = From("measured") if options.cortex else None
        steps += [
            Step("drawn", draw, {"results": earlier, "labelled": labelled}),
            Step("packed", pack, {"results": earlier}),
            Step("published", publish, arguments, always_run=True),
        ]
    return Pipeline("outputs_wf", steps, options.resources)
