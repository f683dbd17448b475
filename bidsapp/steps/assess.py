"""The verdict on a scan: the findings of all steps, the flags, and the methods paragraph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bidsapp.dataset.scans import Scan
from bidsapp.outputs.quantities import Quantities, Quantity
from bidsapp.qc.findings import Findings
from bidsapp.qc.plausibility import Case
from bidsapp.qc.verdict import conclude
from bidsapp.reports.methods import Passage, methods
from bidsapp.results import Results, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.restore import Restored


@dataclass(frozen=True)
class Assessed(StepResult):
    MEASURES = {
        "max_asymmetry": Quantity(
            "Largest left-right difference of a structure, over the mean of the two",
            worse="high",
            watched=True,
        )
    }

    #: Its `methods` are the whole paragraph, then its references.
    verdict: Findings
    #: What each of the verdict's measures means.
    meanings: Quantities


def assess(
    scan: Scan,
    conformed: Conformed,
    coregistered: Coregistered,
    aligned: Aligned,
    restored: Restored,
    results: Results,
    passages: Sequence[Passage],
) -> Assessed:
    findings = [Findings(remarks=scan.remarks, flags=scan.flags)]
    findings += [result.findings for result in results.values()]
    declared = {name: one for result in results.values() for name, one in result.MEASURES.items()}
    declared |= Assessed.MEASURES
    model, months = restored.model.name, conformed.age_months
    case = Case(coregistered.contrast, model, months, aligned.lacks_cerebellum)
    verdict = conclude(findings, restored.volumes, case, declared)
    sentences = {name: r.findings.methods for name, r in results.items() if r.succeeded}
    verdict = replace(verdict, methods=tuple(methods(passages, sentences)))
    return Assessed(verdict, {name: declared[name] for name in verdict.measures})
