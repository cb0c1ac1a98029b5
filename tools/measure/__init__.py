"""The measurements behind docs/performance.md, and the baselines that they compare with."""
