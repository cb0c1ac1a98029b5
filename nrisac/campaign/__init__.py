"""Ledger, workers and runner."""
