"""What a waveform can measure: its ambiguity function and its bounds."""
