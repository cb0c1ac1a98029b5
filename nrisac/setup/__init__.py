"""A scenario point resolved into the signal code's parts, with its checks and cautions."""
