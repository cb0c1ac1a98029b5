"""Antenna panels, and the rays that join them through a scene. Arrays in, arrays out."""
