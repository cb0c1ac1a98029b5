"""Numerology, scheduler and allocation."""
