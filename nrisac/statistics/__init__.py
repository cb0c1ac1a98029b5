"""From tallies to metrics, intervals, verdicts and stopping."""
