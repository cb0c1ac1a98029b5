"""DFT-p-FDMA and CP-OFDM."""
