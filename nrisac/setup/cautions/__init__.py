"""What is valid in a scenario but likely to make its numbers mean something unexpected."""

from nrisac.setup.cautions.levels import cancelled_by_snr
from nrisac.setup.cautions.point import cautions, idle_keys

__all__ = ["cancelled_by_snr", "cautions", "idle_keys"]
