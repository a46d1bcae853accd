"""The book as a thing to copy and to build."""
