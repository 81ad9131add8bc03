"""`explained`, under the name that the engine imports it by."""

from ppframe.models.model import explained

__all__ = ["explained"]
