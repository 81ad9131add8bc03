"""Variables of text that are fields, such as the state of the sky, as opposed to labels of sites or times."""

import logging
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.cubes.categories import encode_texts, names_sites
from ppframe.cubes.form_metadata import MEMBER_NAME, SYSTEM
from ppframe.cubes.points import IDENTIFIERS
from ppframe.io.netcdf.coordinates import Variable

_TIMES = re.compile(r"(.*_)?(time|date)s?(_?str(ing)?)?", re.IGNORECASE)


def with_text_fields(cubes: list[Cube], variables: Mapping[str, Variable]) -> tuple[list[Cube], dict[str, Variable]]:
    """The cubes of a file and its variables, with codes in place of each field of text."""
    coded_cubes = []
    coded_variables = dict(variables)
    for cube in cubes:
        name = cube.var_name
        if (texts := _texts_of_field(name, variables)) is not None:
            codes, attributes = encode_texts(texts)
            # Iris keeps the letters of a character array as a last dimension.
            cube = cube[..., 0] if cube.ndim > codes.ndim else cube
            cube = cube.copy(codes)
            cube.attributes.update(attributes)
            coded_variables[name] = variables[name]._replace(texts=None)
        coded_cubes.append(cube)
    _warn_of_text_coordinates(variables.keys() - {cube.var_name for cube in cubes}, variables)
    return coded_cubes, coded_variables


def dataset_with_text_fields(dataset: Any, variables: Mapping[str, Variable]) -> tuple[Any, dict[str, Variable]]:
    """The same for an xarray Dataset."""
    coded_variables = dict(variables)
    for name, field in dataset.data_vars.items():
        if (texts := _texts_of_field(name, variables)) is not None:
            codes, attributes = encode_texts(texts)
            dataset = dataset.assign({name: (field.dims, codes, field.attrs | attributes)})
            coded_variables[name] = variables[name]._replace(texts=None)
    _warn_of_text_coordinates(dataset.coords, variables)
    return dataset, coded_variables


def _warn_of_text_coordinates(names: Iterable[str], variables: Mapping[str, Variable]) -> None:
    for name in sorted(names, key=str):
        if _texts_of_field(name, variables) is not None:
            logging.getLogger("ppframe").warning(
                "%r is not taken for a predictor, as it is a coordinate; to use it, make it a variable of its own, "
                "as xarray's reset_coords does",
                name,
            )


def _texts_of_field(name: str, variables: Mapping[str, Variable]) -> np.ndarray | None:
    """None for numbers, and for text that labels sites, times or members."""
    dims, _, texts = variables[name]
    if texts is None or not dims or _is_label(name, variables[name]):
        return None
    is_unique = len(dims) == 1 and len(np.unique(texts)) == texts.size
    has_labels = any(each.dims == dims and _is_label(other, each) for other, each in variables.items())
    # Under any name, the only text that tells the sites apart is their identifier.
    return None if is_unique and not has_labels else texts


def _is_label(name: str, variable: Variable) -> bool:
    if variable.dims == (name,) or "cf_role" in variable.attributes or name in (MEMBER_NAME, SYSTEM):
        return True
    return variable.attributes.get("standard_name") in IDENTIFIERS or names_sites(name) or bool(_TIMES.fullmatch(name))
