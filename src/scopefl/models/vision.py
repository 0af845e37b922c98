"""Imports ``torchvision_factory`` from ``networks``."""

from scopefl.models.networks import torchvision_factory

__all__ = ["torchvision_factory"]
