"""Stopping, statistics, ledger, workers and planner."""
