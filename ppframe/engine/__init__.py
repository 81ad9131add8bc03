"""Runs each kind of plugin on cases: everything that lies between the users' methods and the authors'."""
