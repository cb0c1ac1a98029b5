"""Several stations, their fusion and their tracker, resolved for one point."""
