"""The matched filter over delay, Doppler and beam, and its peaks."""
