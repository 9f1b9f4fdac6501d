"""Truncated."""

__all__: list[str] = []
