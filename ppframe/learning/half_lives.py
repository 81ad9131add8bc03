"""The half-lives of the running mean errors, in runs. They stand apart so that a method's needs import no NumPy."""

HALF_LIVES = (1, 4, 16, 60)
