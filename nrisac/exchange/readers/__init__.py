"""Sequences and paths from files, as NumPy, MATLAB and spreadsheets save them."""
