"""The built-in precoders of a station with an array, one in each file."""
