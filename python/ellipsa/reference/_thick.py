"""Thick."""

__all__: list[str] = []
