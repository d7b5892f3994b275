"""What keeps the pickles of earlier releases working."""

from dataclasses import make_dataclass
from inspect import get_annotations
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


def publish(package: str, *classes: type) -> None:
    """Make pickles name `classes` by `package`, which must hold them in every later release."""
    for cls in classes:
        cls.__module__ = package


@dataclass_transform(eq_default=False)
def parameters(cls: _Class) -> _Class:
    """Write an estimator's ``__init__`` from its annotated attributes, as a dataclass does.

    The defaults stay on the class, so a pickle that predates a parameter still has it. The class
    does not become a dataclass, since Dask and pandas would take its fields for all of its state.
    """
    hints = {k: v for base in cls.__mro__[::-1] for k, v in get_annotations(base).items()}
    fields = [(k, v, getattr(cls, k, None)) for k, v in hints.items() if k == "_" or k[0] != "_"]
    cls.__init__ = make_dataclass(cls.__name__, fields).__init__  # type: ignore[misc]
    return cls
