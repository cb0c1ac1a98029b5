"""The channels and radar cross sections of 3GPP TR 38.901."""
