"""The built-in methods. Each registers and imports as any other package's would."""
