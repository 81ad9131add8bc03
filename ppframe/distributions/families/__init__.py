"""One family a file. Each defines FAMILY, and is found by its file name."""
