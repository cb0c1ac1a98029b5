"""The maximum-likelihood fit of several echoes."""
