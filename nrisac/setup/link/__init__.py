"""The data users, resolved, and their leakage in closed form."""
