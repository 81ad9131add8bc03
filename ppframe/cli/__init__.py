"""The command line. Commands are generated from the registry; nothing slow is imported until one runs."""
