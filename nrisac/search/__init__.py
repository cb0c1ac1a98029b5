"""Searches over scenarios: solving for a target, planning an allocation, choosing an MCS."""
