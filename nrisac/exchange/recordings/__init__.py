"""What radios and testbeds record, on its way into the radar."""
