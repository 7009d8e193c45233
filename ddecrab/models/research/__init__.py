"""The males-only research model of Szuwalski (2023)."""

from ddecrab.models.research.model import Research

__all__ = ["Research"]
