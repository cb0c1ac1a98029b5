"""The built-in modulations of a user's data, one in each file."""
