"""The built-in families. Each file defines FAMILY and is found by its name, but for `limited`, which has several."""
