"""The parts of tools/redraw.py."""
