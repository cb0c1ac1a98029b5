"""One chunk of trials, from the transmitter to tallies."""
