"""Several stations in one chunk: what they send, hear and fuse, and the tracks from that."""
