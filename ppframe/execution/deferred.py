"""Fields of a dataclass that are worked out only if they are read."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass
from typing import Any, Generic, TypeVar, overload

import numpy as np

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """A field that may be given as a function. That is called when the field is first read."""

    def __init__(self, default: Any = MISSING) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Any: ...
    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...
    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:  # dataclasses ask the class for the default
            return self._default
        value = vars(instance)[self._name]
        if callable(value):
            value = value()
            vars(instance)[self._name] = value
        return value

    def __set__(self, instance: object, value: Value | Callable[[], Value]) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, eq=False)
class AsFloat64:
    """A deferred field's function that copies an array as float64."""

    stored: np.ndarray

    def __call__(self) -> np.ndarray:
        return np.array(self.stored, np.float64, order="C")
