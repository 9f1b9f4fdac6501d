"""Integrity."""

__all__: list[str] = []
