"""How distributions, models and schedules are pickled: as the arguments that build them again."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, Self

FORMAT_VERSION = 1


class PickledAsArguments:
    """An immutable value whose pickle holds a format version and its constructor's arguments.

    Such a pickle names no private class and holds nothing derived, so both are free to change. Release 0.1 pickled
    an object's `__dict__` instead, from which the arguments are read. The three hooks suit a dataclass whose public
    fields are its constructor's arguments, and other classes override them.
    """

    def _pickled_arguments(self) -> dict[str, Any]:
        """The arguments for `_restore`, made only of plain values, arrays and instances of public classes."""
        return _public_fields(type(self), vars(self))

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments for `_restore`, from the `__dict__` that release 0.1 pickled."""
        return _public_fields(cls, attributes)

    def _restore(self, arguments: dict[str, Any]) -> None:
        """Initialise a blank instance."""
        _library_class(type(self)).__init__(self, **arguments)

    def __getstate__(self) -> dict[str, Any]:
        state = {"format_version": FORMAT_VERSION, "arguments": self._pickled_arguments()}
        if added := _subclass_attributes(type(self), vars(self)):
            state["attributes"] = added
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format_version" not in state:
            vars(self).update(_subclass_attributes(type(self), state))
            self._restore(self._arguments_in_old_pickle(state))
        elif state["format_version"] == FORMAT_VERSION:
            vars(self).update(state.get("attributes", {}))
            self._restore(state["arguments"])
        else:
            raise ValueError(
                f"this {type(self).__name__} has format version {state['format_version']}; upgrade fastpa to load it"
            )

    def __copy__(self) -> Self:
        """A shallow copy, which shares what was derived and builds nothing again."""
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        return copied


def _library_class(cls: type) -> Any:
    """`cls`, or the fastpa class that it extends: a user's subclass may take other arguments."""
    return next(base for base in cls.__mro__ if base.__module__.partition(".")[0] == "fastpa")


def _public_fields(cls: type, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A field that is newer than the pickle is left out, and so takes its default."""
    names = [field.name for field in dataclasses.fields(_library_class(cls))]
    return {name: attributes[name] for name in names if name in attributes and not name.startswith("_")}


def _subclass_attributes(cls: type, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that a user's subclass has added, which are pickled as they are."""
    own = _library_class(cls)
    if own is cls:
        return {}
    declared = {name for base in own.__mro__ for name in (*vars(base), *inspect.get_annotations(base))}
    return {name: value for name, value in attributes.items() if name not in declared}
