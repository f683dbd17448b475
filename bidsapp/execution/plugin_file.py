"""The file of `--use-plugin`: which of Nipype's schedulers runs the steps, and how."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import DistributedPluginBase

from bidsapp.errors import DataError, UsageError
from bidsapp.text import read_text

_SLURM_GPU = re.compile(r"--gres[= ]\S*gpu|--gpus|(^|\s)-G")


@dataclass(frozen=True)
class PluginChoice:
    #: None for workers on this machine.
    scheduler: type[DistributedPluginBase] | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    #: What the steps that can use a GPU add to the scheduler's arguments.
    gpu_arguments: dict[str, Any] = field(default_factory=dict)

    def request_for(self, device: str) -> dict[str, Any]:
        """What those steps ask the scheduler for. With `auto`, only what the file says."""
        if self.scheduler is None or not device.startswith(("auto", "cuda")):
            return {}
        if self.gpu_arguments or device == "auto" or self.scheduler is not plugins.SLURMPlugin:
            return self.gpu_arguments
        is_asked = _SLURM_GPU.search(str(self.arguments.get("sbatch_args", "")))
        return {} if is_asked else {"sbatch_args": "--gres=gpu:1"}


def read_plugin_file(path: Path | None) -> PluginChoice:
    """NiPreps' YAML, with the keys `plugin` and `plugin_args`; `gpu_plugin_args` is ours."""
    if path is None:
        return PluginChoice()
    try:
        content = yaml.safe_load(read_text(path))
        name, arguments = content["plugin"], dict(content.get("plugin_args") or {})
    except DataError as error:
        raise UsageError(str(error)) from error
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path}: not YAML with the keys plugin and plugin_args") from error
    if name in ("Linear", "MultiProc", "LegacyMultiProc"):
        return PluginChoice(None, {"n_procs": 1} if name == "Linear" else arguments)
    plugin = getattr(plugins, f"{name}Plugin", None)
    if not (isinstance(plugin, type) and issubclass(plugin, DistributedPluginBase)):
        raise UsageError(f"{path}: {name!r} is not a Nipype plugin that waits for its jobs")
    for_gpus = content.get("gpu_plugin_args") or {}
    if not (
        isinstance(for_gpus, dict)
        and all(
            key == "overwrite" or (str(key).endswith("_args") and isinstance(value, str))
            for key, value in for_gpus.items()
        )
    ):
        raise UsageError(f"{path}: gpu_plugin_args is not like `sbatch_args: --gres=gpu:1`")
    return PluginChoice(plugin, arguments, for_gpus)


def check_work_dir(work_dir: Path | None) -> None:
    """For a scheduler's jobs."""
    if work_dir is None:
        raise UsageError("--use-plugin needs --work-dir, in a folder that all nodes can reach")
    # Nipype writes this path into its batch scripts without quoting it.
    if not re.fullmatch(r"[\w/.+@-]+", str(work_dir), re.ASCII):
        raise UsageError(f"{work_dir}: with --use-plugin, use only letters, digits and /._-+@ here")
