"""Schema, file loading and sweeps."""
