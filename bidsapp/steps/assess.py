"""The verdict on a scan: the findings of all steps, the flags, and the methods paragraph."""

from collections.abc import Sequence
from dataclasses import dataclass

from bidsapp.qc.findings import Findings
from bidsapp.qc.plausibility import Case
from bidsapp.qc.verdict import conclude
from bidsapp.reports.methods import Passage, methods
from bidsapp.steps.align import Aligned
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Results, StepResult


@dataclass(frozen=True)
class Assessed(StepResult):
    verdict: Findings
    #: The paragraph, then its references.
    methods: Sequence[str]


def assess(
    inputs: ScanInputs,
    preprocessed: Preprocessed,
    aligned: Aligned,
    restored: Labelled,
    results: Results,
    passages: Sequence[Passage],
) -> Assessed:
    findings = [result.findings for result in (inputs, *results.values())]
    case = Case(
        preprocessed.contrast, restored.model.name, inputs.age_months, aligned.lacks_cerebellum
    )
    verdict = conclude(findings, restored.volumes, case)
    sentences = {name: r.findings.methods for name, r in results.items() if r.succeeded}
    return Assessed(verdict, methods(passages, sentences))
