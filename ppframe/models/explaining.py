"""What a method says of its own model, and of those within it."""

from collections.abc import Sequence

from ppframe.models.model import Model
from ppframe.registry import installed


def explained(model: object, inner: Sequence[Sequence[object]] | None = None) -> dict[str, str]:
    """`inner` stands in for the models of its chains."""
    if not (isinstance(model, Model) and model.fits.coefficients and (plugin := installed().plugins.get(model.method))):
        return {}
    facts = plugin(**model.options).describe({name: each[..., -1] for name, each in model.fits.coefficients.items()})
    for number, chain in enumerate(model.inner if inner is None else inner, 1):
        facts |= {f"{name} ({number})": words for step in chain for name, words in explained(step).items()}
    return facts
