"""The four roles that a user can fill: their registry, and calling what is registered."""
