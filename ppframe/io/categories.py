"""Predictors of text, booleans or CF flags, as predictors of 0 and 1."""

import json
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from iris.cube import Cube

from ppframe.cubes.categories import BOOLEANS, CODED_TEXTS, Categories, encode_texts
from ppframe.errors import InputError
from ppframe.io.opening import Opened

log = logging.getLogger("ppframe")

_MOST_CATEGORIES = 30
_LONGEST_CATEGORY = 60  # letters
_REMARKS = re.compile(r"(remark|comment|note)s?", re.IGNORECASE)
_STARTS_AS_A_NUMBER = re.compile(r"\W*\d")
_FLAG_ATTRIBUTES = ("flag_values", "flag_meanings")


def as_numbers(
    name: str, parts: Sequence[Opened], join: Callable[[list[Opened]], Cube], missing_words: Collection[str] = ()
) -> dict[str, Cube]:
    """The predictors that the parts of one column or variable make: itself, its indicators, or none with a warning."""
    parts = [part._replace(cube=_with_texts_coded(part.cube)) for part in parts]
    meanings = [_meanings(name, part.cube, missing_words) for part in parts]
    if all(each is None for each in meanings):
        return {name: join(parts)}
    labels = sorted({label for each in meanings if each for label in each.values()})
    has_flags = not any(CODED_TEXTS in part.cube.attributes for part in parts)
    if not has_flags and (reason := _why_not_categories(name, labels)):
        log.warning("%r is not taken for a predictor, as %s", name, reason)
        return {}

    is_boolean = all(label.casefold() in BOOLEANS for label in labels)
    numbers = {label: BOOLEANS[label.casefold()] if is_boolean else number for number, label in enumerate(labels)}
    recoded = []
    for part, own in zip(parts, meanings, strict=True):
        if own is not None:
            part = part._replace(cube=_recoded(part.cube, {code: numbers[label] for code, label in own.items()}))
        elif not is_boolean and _has_values(part.cube):
            raise InputError(
                f"it has numbers in {part.source}, but words such as {labels[0]!r} in another file; "
                f"if that marks a gap, say --column missing={labels[0]}"
            )
        recoded.append(part)
    whole = join(recoded)

    if is_boolean:
        whole.attributes.update(Categories(name, labels).as_attributes())
        return {name: whole}
    codes = {label: code for each in meanings if each for code, label in each.items()}
    categories = Categories(name, labels, [codes[label] for label in labels] if has_flags else ())
    indicators = {}
    for label in labels:
        indicator = _recoded(whole, {number: other == label for other, number in numbers.items()})
        indicator.attributes.update(categories.as_attributes())
        indicators[categories.indicator_name(label)] = indicator
    return indicators


def _with_texts_coded(cube: Cube) -> Cube:
    if cube.dtype.kind not in "SU":
        return cube
    texts = np.ma.filled(cube.data, "")
    texts = np.char.decode(texts, errors="replace") if cube.dtype.kind == "S" else texts
    codes, attributes = encode_texts(np.char.strip(texts))
    coded = cube.copy(codes)
    coded.attributes.update(attributes)
    return coded


def _meanings(name: str, cube: Cube, missing_words: Collection[str]) -> dict[float, str] | None:
    """The category that each code stands for, without those of gaps. None for a cube of ordinary numbers."""
    if CODED_TEXTS not in cube.attributes:
        return _flag_meanings(name, cube.attributes)
    from ppframe.io.tables.cells import GAPS  # pandas is slow to import

    gaps = {*GAPS, "<NA>", *missing_words}
    texts = json.loads(cube.attributes[CODED_TEXTS])
    # Some systems write an accent as a letter of its own.
    return {code: unicodedata.normalize("NFC", text) for code, text in enumerate(texts) if text not in gaps}


def _flag_meanings(name: str, attributes: Mapping[str, object]) -> dict[float, str] | None:
    # With flag_masks, several meanings can hold at once.
    if "flag_masks" in attributes or not all(key in attributes for key in _FLAG_ATTRIBUTES):
        return None
    values, meanings = (_words(attributes[key]) for key in _FLAG_ATTRIBUTES)
    if len(values) != len(meanings) or not all(re.fullmatch(r"-?\d+(\.0*)?", value) for value in values):
        log.warning("%r is taken for a number, as its flag_values do not match its flag_meanings", name)
        return None
    if len(values) > _MOST_CATEGORIES:
        log.warning("%r is taken for a number, as it has over %d flag_meanings", name, _MOST_CATEGORIES)
        return None
    return dict(zip(map(float, values), meanings, strict=True))


def _words(attribute: object) -> list[str]:
    """The items of an attribute that is either an array or one text."""
    text = " ".join(map(str, np.atleast_1d(np.asarray(attribute))))
    return text.replace(",", " ").split()


def _why_not_categories(name: str, labels: Sequence[str]) -> str | None:
    if len(labels) > _MOST_CATEGORIES:
        return f"it has {len(labels):,} different texts, and the limit for categories is {_MOST_CATEGORIES}"
    if _REMARKS.fullmatch(name) or any(len(label) > _LONGEST_CATEGORY for label in labels):
        return "it seems to be free text"
    if numbers := [label for label in labels if _STARTS_AS_A_NUMBER.match(label)]:
        return f"it holds numbers or dates as text, such as {numbers[0]!r}"
    return None


def _has_values(cube: Cube) -> bool:
    return bool(np.ma.masked_invalid(cube.copy().data).count())


def _recoded(cube: Cube, numbers: Mapping[float, float]) -> Cube:
    """A lazy cube with a number for each code, and a gap for any other value. It has no name, and so no limits."""
    meta = np.ma.empty((0,) * cube.ndim, np.float32)
    recoded = cube.copy(cube.lazy_data().map_blocks(_looked_up, list(numbers.items()), meta=meta))
    recoded.rename(None)
    recoded.units = "unknown"
    for key in (CODED_TEXTS, *_FLAG_ATTRIBUTES):
        recoded.attributes.pop(key, None)
    return recoded


def _looked_up(codes: np.ndarray, numbers: Sequence[tuple[float, float]]) -> np.ndarray:
    values = np.full(codes.shape, np.nan, np.float32)
    for code, number in numbers:
        values[np.ma.filled(codes == code, False)] = number
    return np.ma.masked_invalid(values)
