"""`in_model_units`, under the name that the engine imports it by."""

from ppframe.models.lookup import in_model_units

__all__ = ["in_model_units"]
