"""What the author of a method writes and receives. Importing it must stay quick, so NumPy waits until it is needed."""
