"""What an echo looks like to the receiver, and how alike two echoes are."""
