"""Stored pickles name a function, a class or a named tuple by the module that held it."""

import sys

_FORMER_MODULES = (
    "_calculus",
    "_ellipsoid",
    "_thick",
    "_thick._interval",
    "_thick._model",
    "_thick._set_observer",
    "_thick._strip",
    "_thick._thick_ellipsoid",
    "_thick._thick_observer",
)


def keep_former_modules() -> None:
    """Let each of them stand for the package, which has all their public names."""
    for name in _FORMER_MODULES:
        sys.modules.setdefault(f"ellipsa.{name}", sys.modules["ellipsa"])
