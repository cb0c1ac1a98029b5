"""The sensing section, resolved into a waveform, a receiver and a scene."""
