from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

version: str
compiler: str

_Shape = tuple[int, ...]
_Arrays = tuple[Any, ...]
_Settings = tuple[int, bool, float]
_Progress = Callable[[int], object] | None
_Entry = tuple[str, str, str, bool]

class Kernel:
    def __init__(
        self, name: str, names: dict[str, str], one_step: bool, python: ModuleType
    ) -> None: ...
    def call(self, named: dict[str, Any], settings: _Settings, progress: _Progress) -> Any: ...
    def gather(self, named: dict[str, Any]) -> tuple[_Arrays, list[float]]: ...
    def run(
        self, given: _Arrays, options: Sequence[float], settings: _Settings, progress: _Progress
    ) -> tuple[_Arrays, _Shape]: ...
    def assemble(self, arrays: _Arrays, batch: _Shape) -> Any: ...
    def layout(self, given: _Arrays) -> tuple[_Shape, dict[str, int]]: ...
    def describe(self) -> tuple[list[_Entry], list[_Entry], list[str]]: ...
