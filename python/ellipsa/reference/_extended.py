"""Extended."""

__all__: list[str] = []
