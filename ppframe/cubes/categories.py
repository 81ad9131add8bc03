"""How a cube says that its numbers stand for categories.

A reader gives text as codes, since only numbers can be laid out and joined. `load_predictors` then turns the codes into
an indicator for each category, which is 1 where that category holds and 0 where another does.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

#: The attribute of a cube of codes. It lists the texts that 0, 1, 2 and so on stand for.
CODED_TEXTS = "ppframe_coded_texts"
_CATEGORIES = "ppframe_categories"

#: The words of a boolean, in lower case, with their values.
BOOLEANS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NAMING_WORDS = "name|id|identifier|icao|iata|wigos|wmo|callsign"
_SITE_WORDS = "station|site|stn|location|platform"
_SITE_NAME = re.compile(rf"(({_SITE_WORDS})s?(code|label)?|({_NAMING_WORDS})s?(code)?|long|short|full)+")


class Categories(NamedTuple):
    """What an indicator, or a boolean that was written in words, was made from."""

    #: The name of the column or the variable.
    name: str
    #: All the categories that it has.
    labels: Sequence[str]
    #: For a variable of CF flags, the number that stood for each category.
    flag_values: Sequence[float] = ()

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Self | None:
        return cls(*json.loads(attributes[_CATEGORIES])) if _CATEGORIES in attributes else None

    def as_attributes(self) -> dict[str, str]:
        return {_CATEGORIES: json.dumps(self)}

    def indicator_name(self, label: str) -> str:
        return f"{self.name}={label}"


def encode_texts(texts: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """The code of each text, and the attributes of a cube of those codes."""
    labels, codes = np.unique(texts, return_inverse=True)
    return codes.reshape(texts.shape).astype(np.float32), code_attributes(labels.tolist())


def code_attributes(labels: Sequence[str]) -> dict[str, str]:
    return {CODED_TEXTS: json.dumps(labels)}


def names_sites(heading: str) -> bool:
    """Whether text under this heading only says which site is which, as under `name` or `WIGOS id`."""
    letters = re.sub(r"[\W_]", "", heading.casefold())
    return bool(_SITE_NAME.fullmatch(letters))
