"""The data users' trials: their channels and their receivers."""
