"""Pairing forecast with truth, choosing the training set, and pooling."""
