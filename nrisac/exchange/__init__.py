"""Files that come from other programs or go to them: SigMF, data sets, sequences and paths."""
