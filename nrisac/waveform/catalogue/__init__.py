"""The built-in sensing waveforms. Each file here registers one, and is found by itself."""
