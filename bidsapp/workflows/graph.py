"""The picture of --write-graph."""

import logging
import shutil
import subprocess
from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.dataset.templates import Template
from bidsapp.errors import AnatsegError
from bidsapp.files import write_bytes
from bidsapp.settings import Settings
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.scan import init_scan_wf


def write_graph(scan: Scan, settings: Settings, templates: list[Template]) -> Path:
    """One scan's workflow in Graphviz's language, and as SVG if Graphviz is installed."""
    workflow = init_scan_wf(scan, Context(settings, templates=templates), "anatseg")
    graph = settings.output_dir / "logs" / "graph.dot"
    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)  # it would name the file too
    workflow.write_graph(str(graph), graph2use="colored", format="dot")
    if not shutil.which("dot"):
        return graph
    # Nipype would hand the path to a shell, and overlook a failure.
    drawn = subprocess.run(["dot", "-Tsvg"], input=graph.read_bytes(), capture_output=True)
    if drawn.returncode:
        raise AnatsegError(f"{graph}: Graphviz failed: {drawn.stderr.decode(errors='replace')}")
    return write_bytes(graph.with_suffix(".svg"), drawn.stdout)
