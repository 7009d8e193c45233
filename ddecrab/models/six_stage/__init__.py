"""Choi's (2023) six-stage delay-differential model."""

from ddecrab.models.six_stage.model import SixStage

__all__ = ["SixStage"]
