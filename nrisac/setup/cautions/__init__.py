"""What is valid in a scenario but likely to make its numbers mean something unexpected."""

from nrisac.setup.cautions.point import cautions, idle_keys

__all__ = ["cautions", "idle_keys"]
