"""Make an object without calling its constructor, where a small call would spend much of its time there."""

from typing import Any, TypeVar

_Instance = TypeVar("_Instance")
_blank, _set = object.__new__, object.__setattr__


def holding(kind: type[_Instance], attributes: dict[str, Any]) -> _Instance:
    """Return an instance that takes this dict as its own. A frozen dataclass is made in a third of the usual time."""
    instance = _blank(kind)
    _set(instance, "__dict__", attributes)
    return instance


def changed(instance: _Instance, **attributes: Any) -> _Instance:
    """Return a shallow copy with new values for some attributes. Whatever it had derived from the old ones stays."""
    return holding(type(instance), instance.__dict__ | attributes)
