"""Rewrite the diagram in architecture.md from the workflow that the command runs."""

import re
from pathlib import Path

import networkx
from bidsapp.workflows.options import Options

from bidsapp.dataset.templates import Template
from bidsapp.interfaces.node import Resources
from bidsapp.models.choice import ModelChoice, ModelFile
from bidsapp.outputs.spaces import Space
from bidsapp.steps.publish import Publication
from bidsapp.workflows.stages import init_stages_wf


def diagram() -> str:
    """With a custom model and one space. An arrow that others imply is left out."""
    model = ModelChoice(ModelFile(Path(), "", "", is_custom=True))
    options = Options(model, Resources(), templates=[Template(Space("SPACE"), Path(), Path())])
    workflow = init_stages_wf(options, publication=Publication(Path(), "", {}, {}, None))
    giver = {step.result: step.name for step in workflow.steps()}
    arrows = [(giver[n], step.name) for step in workflow.steps() for n in step.needs if n in giver]
    direct = networkx.transitive_reduction(networkx.DiGraph(arrows))
    lines = ["```mermaid", "flowchart TD"]
    for stage in workflow.members:
        lines.append(f"  subgraph {stage.name}")
        lines += [*(f"    {step.name}" for step in stage.steps()), "  end"]
    lines += [f"  {a} --> {b}" for a, b in arrows if direct.has_edge(a, b)]
    return "\n".join([*lines, "```"])


if __name__ == "__main__":
    page = Path(__file__).with_name("architecture.md")
    page.write_text(re.sub(r"```mermaid.*?```", diagram(), page.read_text(), flags=re.DOTALL))
