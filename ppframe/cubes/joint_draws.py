"""Members with the correlations of a joint distribution."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.forms import Distribution, Members
from ppframe.numerics.random import number_keys, scramble, uniform

CORRELATION = "correlation"


def drawn(joint: Cases, form: Distribution, members: Members, seed: int) -> Cases:
    """Standard normal members. The cases of one vector share their random numbers, and so their factors."""

    def on_block(block: Block, when: np.ndarray, where: np.ndarray) -> dict[str, np.ndarray]:
        vectors, vector = np.unique(scramble(when[0] ^ where[0] ^ number_keys(seed)), return_inverse=True)
        loadings, draws = form.loadings(block.values), number_keys(np.arange(members.size * form.factors))
        normal = (ndtri(uniform(vectors ^ keys[:, None])) for keys in draws.reshape(members.size, -1))
        return {"values": np.stack([(loadings * factors[:, vector]).sum(axis=0) for factors in normal])}

    when = scramble(
        number_keys(joint.times.run) + number_keys(joint.times.lead * ("lead" not in form.joint)) * np.uint64(3)
    )
    values = map_cases(
        on_block, joint, when=when[:, None, None], where=joint.points.keys_apart_from(form.joint)[None, None]
    )
    return replace(
        joint,
        values=values["values"],
        form=members,
        quantity=replace(joint.quantity, name=CORRELATION, stated_limits=None),
    )
