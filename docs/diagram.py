"""Rewrite the diagram in architecture.md from the workflow that the command runs."""

import re
from pathlib import Path

import networkx

from bidsapp.dataset.templates import Template
from bidsapp.outputs.spaces import Space
from bidsapp.settings import Settings
from bidsapp.surfaces.atlas import Atlas
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.stages import init_stages_wf


def diagram() -> str:
    """With one space and one atlas. An arrow that others imply is left out."""
    templates = [Template(Space("SPACE"), Path(), Path())]
    context = Context(Settings(Path(), Path(), fs_subjects_dir=Path()), templates=templates)
    vars(context)["atlases"] = [Atlas("NAME", "", "", {})]
    workflow = init_stages_wf(context)
    giver = {step.result: step.name for step in workflow.steps()}
    arrows = [(giver[n], s.name) for s in workflow.steps() for n in dict(s.needs()) if n in giver]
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
