"""`execution/plugins.py` extends Nipype's schedulers where they have no public way."""

import inspect

import pytest
from nipype.pipeline.plugins import MultiProcPlugin, SLURMPlugin

from bidsapp.execution.plugins import LocalPlugin


@pytest.mark.parametrize(
    ("plugin", "method", "parameters"),
    [
        (MultiProcPlugin, "_async_callback", ["args"]),
        (MultiProcPlugin, "_send_procs_to_workers", ["updatehash", "graph"]),
        (MultiProcPlugin, "_sort_jobs", ["jobids", "scheduler"]),
        (MultiProcPlugin, "_report_crash", ["node", "result"]),
        (MultiProcPlugin, "_submit_job", ["node", "updatehash"]),
        (SLURMPlugin, "_report_crash", ["node", "result"]),
        (SLURMPlugin, "_submit_job", ["node", "updatehash"]),
    ],
)
def test_what_we_override_is_still_there_and_still_called(plugin, method, parameters):
    assert list(inspect.signature(getattr(plugin, method)).parameters) == ["self", *parameters]
    source = "".join(inspect.getsource(base) for base in plugin.__mro__[:-1])
    assert f"self.{method}" in source


class Unpicklable:
    name = fullname = "node"
    interface = None

    def __reduce__(self):
        raise TypeError("not for a worker")


def test_a_job_that_never_reaches_a_worker_comes_back_as_a_failure():
    """Through `_task_obj` and `_taskresult`; Nipype alone would wait for it for ever."""
    plugin = LocalPlugin({"workers": 1, "n_procs": 1, "mp_context": "fork"})
    try:
        task = plugin._submit_job(Unpicklable())
        plugin.pool.submit(int).result()
        assert "not for a worker" in plugin._get_result(task)["traceback"][0]
    finally:
        plugin.stop()
