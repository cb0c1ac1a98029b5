"""Map, estimators, detection and bounds."""
