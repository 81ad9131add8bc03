"""Conformance checks for plugin authors."""

from ppframe.testing.checks import check_plugin

__all__ = ["check_plugin"]
