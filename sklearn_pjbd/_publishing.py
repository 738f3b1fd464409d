"""Public names belong to their public module, so that private modules are free to move."""

import inspect
from typing import Any


class _Home(str):
    """A class's `__module__`, which pickle and `inspect` read for different ends.

    Pickle stores its text, which must be the public module's. `inspect` looks it up in
    `sys.modules` for the file, which must be the defining module's. So it has the text of the
    one, and as a key it finds the other.
    """

    defining: str

    def __hash__(self) -> int:
        return hash(self.defining)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.defining)

    def __reduce__(self) -> tuple:
        return str, (str(self),)


def publish(namespace: dict[str, Any]) -> None:
    """Make a module the home of the classes and functions in its `__all__` that have none."""
    for value in map(namespace.__getitem__, namespace["__all__"]):
        if inspect.isfunction(value):
            value.__module__ = namespace["__name__"]
        elif inspect.isclass(value) and not isinstance(value.__module__, _Home):
            home, line = _Home(namespace["__name__"]), vars(value).get("__firstlineno__")
            home.defining, value.__module__ = value.__module__, home
            if line is not None:  # Python 3.13 forgets it when the module is set
                setattr(value, "__firstlineno__", line)  # noqa: B010
