"""The files that users bring, read as they really save them."""
