"""Echoes, radar cross section, fading and impairments."""
