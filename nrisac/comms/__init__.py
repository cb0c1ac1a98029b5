"""Transport blocks, DMRS, receiver and the fast decoder."""
