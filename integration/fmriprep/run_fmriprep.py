"""run_fmriprep.py NODES.json PATTERN FMRIPREP_ARGUMENTS...

fMRIPrep's own parser and workflow, without its command's check of a FreeSurfer licence, which
needs FreeSurfer. It runs the nodes whose names the regular expression is found in, and all that
they rest on. NODES.json describes every node of the graph. The network is off.
"""

import json
import re
import sys
from pathlib import Path

import networkx as nx


def refuse_network(event: str, _: object) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("the network is off in this test")


def describe(graph: nx.DiGraph, chosen: set) -> dict[str, dict]:
    return {
        node.fullname: {
            "interface": type(node.interface).__name__,
            "program": getattr(node.interface, "_cmd", None),
            "given": repr(node.inputs.get_traitsfree()),
            "ancestors": sorted(one.fullname for one in nx.ancestors(graph, node)),
            "ran": node in chosen,
        }
        for node in graph
    }


def main() -> None:
    listing, pattern, *arguments = sys.argv[1:]
    sys.addaudithook(refuse_network)
    from fmriprep import config
    from fmriprep.cli.parser import parse_args
    from fmriprep.workflows.base import init_fmriprep_wf
    from nipype.pipeline.plugins import LinearPlugin

    class Chosen(LinearPlugin):
        def run(self, graph: nx.DiGraph, config: dict, updatehash: bool = False) -> None:
            chosen = {node for node in graph if re.search(pattern, node.fullname)}
            chosen = chosen.union(*(nx.ancestors(graph, node) for node in chosen))
            Path(listing).write_text(json.dumps(describe(graph, chosen)))
            graph.remove_nodes_from(set(graph) - chosen)
            super().run(graph, config, updatehash)

    parse_args(arguments)
    # As its command does: the workflow expects the settings as they come back from a file.
    config.to_filename(settings := Path(listing).with_name("config.toml"))
    config.load(settings)
    init_fmriprep_wf().run(Chosen())


if __name__ == "__main__":
    main()
