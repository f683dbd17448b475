"""A second torch device that computes on the CPU, and is as strict as a GPU.

It refuses a CPU tensor beside one of its own, NumPy's view of its tensors and, like MPS, float64.
Like CUDA, it does not work in the fork of a process that has used it.
Where torch allows TF32, it rounds the factors of a product as a card does.
"""

import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import torch
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

NAME = "simulated"
aten = torch.ops.aten
# CUDA too takes CPU tensors in these: as a source, or as indices.
MIXED = {aten.copy_, aten._copy_from, aten.index, aten.index_put_, aten._index_put_impl_}
PRODUCTS = {aten.mm, aten.bmm, aten.addmm, aten.addmm_}


@dataclass
class Behaviour:
    #: A tensor above this size raises `no_memory`.
    largest_bytes: float = float("inf")
    no_memory: Exception = field(default_factory=torch.OutOfMemoryError)
    #: By a device's index, the message with which every kernel fails.
    broken: dict = field(default_factory=dict)
    #: The operators that have run, and the sizes that were refused.
    ran: set = field(default_factory=set)
    refused: list = field(default_factory=list)
    #: A file with a line for each copy to a device: process, device and shape.
    journal: str = ""
    #: The process that used a device first.
    user: int = 0


behaviour = Behaviour()


class Simulated(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held, device):
        if held.dtype == torch.float64:
            raise TypeError("the simulated device has no float64")
        if held.nbytes > behaviour.largest_bytes:
            behaviour.refused.append(held.nbytes)
            raise type(behaviour.no_memory)(*behaviour.no_memory.args)
        self = torch.Tensor._make_wrapper_subclass(
            cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=device
        )
        self.held = held
        return self

    def __repr__(self):
        return f"Simulated({self.held}, {self.device})"

    def new_tensor(self, data):
        """torch's own takes the index from a device guard, which Python cannot supply."""
        return self.held.new_tensor(data).to(self.device)

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return compute(operator, *args, **(kwargs or {}))


def note(device, shape):
    if behaviour.journal:
        with open(behaviour.journal, "a") as journal:
            print(os.getpid(), device, "x".join(map(str, shape)), file=journal)


def allows_tf32():
    matmul = torch.backends.cuda.matmul
    return (
        matmul.fp32_precision == "tf32" if hasattr(matmul, "fp32_precision") else matmul.allow_tf32
    )


def in_tf32(factor):
    """With ten bits of its mantissa."""
    if factor.dtype != torch.float32:
        return factor
    return ((factor.view(torch.int32) + 2**12) & -(2**13)).view(torch.float32)


def compute(operator, *args, **kwargs):
    behaviour.user = behaviour.user or os.getpid()
    if behaviour.user != os.getpid():
        raise RuntimeError(f"{operator}: the simulated device cannot be used after a fork")
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    ours = [tensor for tensor in tensors if isinstance(tensor, Simulated)]
    places = {tensor.device for tensor in tensors if tensor.ndim or tensor.device.type != "cpu"}
    is_copy = operator.overloadpacket in (aten.copy_, aten._copy_from)
    if len(places) > 1 and not (
        is_copy or (operator.overloadpacket in MIXED and isinstance(args[0], Simulated))
    ):
        raise RuntimeError(f"{operator}: expected all tensors to be on one device, not {places}")
    device = kwargs.get("device") or ours[0].device
    if device.index in behaviour.broken:
        raise RuntimeError(behaviour.broken[device.index])
    if "device" in kwargs:
        kwargs["device"] = torch.device("cpu")
    behaviour.ran.add(operator.overloadpacket.__name__)
    if is_copy:
        target, source = args[:2] if operator.overloadpacket is aten.copy_ else args[1::-1]
        if not isinstance(source, Simulated):
            note(device, source.shape)
        getattr(target, "held", target).copy_(getattr(source, "held", source))
        return target

    held_args, held_kwargs = tree_map(lambda leaf: getattr(leaf, "held", leaf), (args, kwargs))
    if operator.overloadpacket in PRODUCTS and allows_tf32():
        held_args = (*held_args[:-2], *map(in_tf32, held_args[-2:]))
    given = {id(tensor.held): tensor for tensor in ours if operator._schema.is_mutable}

    def placed(result):
        if not isinstance(result, torch.Tensor) or device.type == "cpu":
            return result
        return given[id(result)] if id(result) in given else Simulated(result, device)

    return tree_map(placed, operator(*held_args, **held_kwargs))


@cache
def register():
    _setup_privateuseone_for_python_backend(NAME)
    library = torch.library.Library("aten", "IMPL")
    # These have no simulated tensor among their arguments, or are called below Python's dispatch.
    for operator in (
        aten.empty.memory_format,
        aten.empty_strided.default,
        aten.arange.default,
        aten.eye.default,
        aten._copy_from.default,
    ):
        library.impl(operator, lambda *a, op=operator, **k: compute(op, *a, **k), "PrivateUse1")
    return library


def gpus(count=1):
    register()
    return [torch.device(NAME, index) for index in range(count)]


def stand_in_for_cuda(count, **settings):
    """For `sitecustomize`: every process of a run then finds these where it looks for cards."""
    from bidsapp.models import gpu_check

    vars(behaviour).update(settings)
    visible = gpus(count)
    gpu_check.visible_gpus = lambda: visible


def environment(folder, count, **settings):
    """The variables with which a command's processes call `stand_in_for_cuda`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sitecustomize.py").write_text(
        "import sys\n"
        "if 'resource_tracker' not in ' '.join(sys.orig_argv):\n"
        "    from tests.simulated_gpu import stand_in_for_cuda\n"
        f"    stand_in_for_cuda({count}, **{settings!r})\n"
    )
    first = [str(folder), str(Path(__file__).parents[1])]
    paths = os.pathsep.join(filter(None, [*first, os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
