"""run_fmriprep.py build|run NODES.json FMRIPREP_ARGUMENTS...

fMRIPrep's own parser and workflow, without its command's check of a FreeSurfer licence, which
needs FreeSurfer. It writes each node's interface to NODES.json. The network is off.
"""

import json
import sys
from pathlib import Path


def refuse_network(event: str, _: object) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("the network is off in this test")


def main() -> None:
    action, listing, *arguments = sys.argv[1:]
    sys.addaudithook(refuse_network)
    from fmriprep import config
    from fmriprep.cli.parser import parse_args
    from fmriprep.utils.misc import check_deps
    from fmriprep.workflows.base import init_fmriprep_wf

    parse_args(arguments)
    # As its command does: the workflow expects the settings as they come back from a file.
    config.to_filename(settings := Path(listing).with_name("config.toml"))
    config.load(settings)
    workflow = init_fmriprep_wf()
    nodes = {name: workflow.get_node(name) for name in workflow.list_node_names()}
    Path(listing).write_text(json.dumps({n: type(v.interface).__name__ for n, v in nodes.items()}))
    if action == "run":
        if missing := check_deps(workflow):
            raise SystemExit(f"fMRIPrep needs programs that are missing: {missing}")
        workflow.run("Linear")


if __name__ == "__main__":
    main()
