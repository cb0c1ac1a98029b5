"""The built-in detectors: constant false-alarm rate tests and their thresholds."""
