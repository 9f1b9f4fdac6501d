from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

version: str
compiler: str

class Kernel:
    def __init__(
        self,
        name: str,
        convert: Callable[[Any, str], tuple[NDArray[Any], float]],
        default_workers: Callable[[], int],
        names: dict[str, str],
    ) -> None: ...
    @property
    def signature(self) -> str: ...
    def layout(self, arguments: tuple[Any, ...]) -> tuple[tuple[int, ...], dict[str, int]]: ...
    def call(
        self,
        arguments: tuple[Any, ...],
        options: tuple[float, ...],
        workers: int,
        keep_going: bool,
        progress: Callable[[int], object] | None,
    ) -> tuple[tuple[NDArray[Any], ...], tuple[str, int, int, tuple[int, ...]] | None]: ...
