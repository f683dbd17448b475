"""The options that shape a scan's results.

Each is one line of `Options`. Its flag, its argument in the three APIs, its entry in Boutiques
and its part in a set's fingerprint all follow from that line. A step gets it by its name.
"""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, Literal, NoReturn, TypeVar, get_args, get_origin

from bidsapp.errors import UsageError
from bidsapp.installed import SEGMENTERS

StripMode = Literal["auto", "force", "skip"]
Precision = Literal["auto", "float32", "bfloat16"]
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])


class Option(Generic[Value]):
    """Without `flags`, the flag is the option's name. `parsing` goes to argparse.

    A `Literal` gives the choices and a tuple takes several words. A `bool` is a switch if it is
    off by default, and a choice of `--ignore` if it is on.
    """

    def __init__(
        self, default: Value, help: str, *flags: str, group: str = "processing", **parsing: Any
    ) -> None:
        self.default, self.help, self.flags = default, help, flags
        self.group, self.parsing = group, parsing

    def __get__(self, options: object, owner: type) -> Value:
        return self.default

    @property
    def type(self) -> Any:
        return get_args(vars(self)["__orig_class__"])[0]

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.type) if get_origin(self.type) is Literal else ()

    def checked(self, name: str, value: Any) -> Any:
        """An argument of the Python API, held to the rules of its flag."""
        if self.choices and value not in self.choices:
            *first, last = self.choices
            raise UsageError(f"{name}: {value!r} is not {', '.join(first)} or {last}")
        if get_origin(self.type) is tuple:
            return (str(value),) if isinstance(value, str | Path) else tuple(map(str, value or ()))
        if "type" not in self.parsing or value == self.default:
            return value
        try:
            return self.parsing["type"](str(value))
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise UsageError(f"{name}: {error}") from error


def _name_or_path(model: str) -> str | Path:
    return model if model in ("auto", "stripper", *SEGMENTERS) else Path(model).absolute()


class Options:
    model = Option[str | Path](
        "auto", "auto (by age), adult, infant, or the path of a model file", type=_name_or_path
    )
    skull_strip_mode = Option[StripMode]("auto", "auto detects scans that are stripped already")
    cortex = Option[bool](True, "the parcels and their thickness")
    surfaces = Option[bool](False, "also the cortical surfaces, registered to fsaverage")
    atlases = Option[tuple[str, ...]](
        (),
        "more parcellations of fsaverage: TemplateFlow's, such as Desikan2006 or "
        "Schaefer2018:seg-7n:scale-400, or NAME=FILE with the left .annot or .label.gii",
        "--atlas",
        metavar="ATLAS",
    )
    precision = Option[Precision](
        "auto", "of the networks; auto takes bfloat16 where the hardware has it"
    )
    #: The densities of fsaverage, beyond the usual one, that the output spaces ask for.
    densities: tuple[str, ...] = ()

    def __init__(self, densities: tuple[str, ...] | None = None, /, **given: Any) -> None:
        """Any `densities`, even an empty list of them, imply the surfaces, as atlases do."""
        if unknown := sorted(given.keys() - self.declared().keys()):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        vars(self).update(given)
        if densities is not None or self.atlases:
            vars(self).update(surfaces=True, densities=densities or ())
        if self.surfaces and not self.cortex:
            raise UsageError(
                "surfaces need the parcels and their thickness: do not ignore the cortex"
            )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{name} cannot be changed")

    @classmethod
    def declared(cls) -> dict[str, Option[Any]]:
        members = (member for owner in reversed(cls.__mro__) for member in vars(owner).items())
        return {name: option for name, option in members if isinstance(option, Option)}

    @classmethod
    def checked(cls, densities: tuple[str, ...] | None = None, /, **arguments: Any) -> "Options":
        given = cls(**arguments)
        return cls(
            densities, **{n: o.checked(n, getattr(given, n)) for n, o in cls.declared().items()}
        )


def takes_options(function: Function) -> Function:
    """Show each option in the function's signature and its help, in place of `**options`."""
    signature, by_keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    *parameters, _ = signature.parameters.values()
    for name, one in Options.declared().items():
        parameters.append(
            inspect.Parameter(name, by_keyword, default=one.default, annotation=one.type)
        )
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    return function
