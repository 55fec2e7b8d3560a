"""Textures: how they are written, and drawing crystals from one."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array

FIBRE, RANDOM = "fibre", "random"
# Bunge's Euler angles in degrees, for a sheet that was rolled along x and lies across z.
ROLLING = {
    "cube": (0, 0, 0),
    "goss": (0, 45, 0),
    "brass": (35.26, 45, 0),
    "copper": (90, 35.26, 45),
    "s": (58.98, 36.7, 63.43),
}
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)"
_COMPONENT = re.compile(
    rf"(?:([a-z]+)|[(\[]?({_NUMBER})[ ,/]+({_NUMBER})[ ,/]+({_NUMBER})[)\]]?)"
    rf"(?:\s*[:=]\s*({_NUMBER}))?\s*(?:[+,;]\s*|$)"
)
_ADVICE = (
    f"Use {FIBRE}, {RANDOM}, {', '.join(ROLLING)}, Euler angles in degrees such as 35/45/0, or a "
    "mixture with weights such as cube:3+random:1"
)


class Component(NamedTuple):
    name: str  # or "" for a user's own angles
    euler: tuple[float, ...]  # in degrees, or none for random crystals
    weight: float


def as_texture(value: Any) -> str:
    """A texture's text, once it is known to be sound."""
    if isinstance(value, Mapping):
        value = "+".join(f"{component}:{weight}" for component, weight in value.items())
    text = str(value).strip().lower().replace("fiber", FIBRE)
    if text != FIBRE:
        components(text)
    return text


def components(texture: str) -> list[Component]:
    """The parts of a text such as cube:3+35/45/0:1. A weight is 1 unless it is given."""
    found: list[Component] = []
    rest = texture
    while rest or not found:
        match = _COMPONENT.match(rest)
        if not match or match[1] not in (None, RANDOM, *ROLLING):
            raise ValueError(f"is no texture. {_ADVICE}")
        name, *angles, weight = match.groups()
        euler = ROLLING.get(name, ()) if name else tuple(map(float, angles))
        found.append(Component(name or "", euler, float(weight or 1)))
        rest = rest[match.end() :]
    if min(component.weight for component in found) <= 0:
        raise ValueError("has a weight of 0 or less. Leave that component out")
    return found


def draw(texture: str, spread: float, count: int, rng: np.random.Generator) -> Array:
    """So many Euler angles. `spread` is the rms angle from their component, in radians."""
    from scipy.spatial.transform import Rotation

    from gbensemble.crystal.rotations import euler_angles_of, rotations_of

    parts = components(texture)
    weights = np.array([part.weight for part in parts])
    chosen = rng.choice(len(parts), count, p=weights / weights.sum())
    ideal = rotations_of(np.radians([part.euler or (0, 0, 0) for part in parts])[chosen])

    # A rolled sheet looks the same after half a turn about x, y or z.
    is_rolled = np.array([part.name in ROLLING for part in parts])[chosen]
    variants = Rotation.from_quat(np.eye(4)[np.where(is_rolled, rng.integers(4, size=count), 3)])
    scatter = Rotation.from_rotvec(rng.normal(0, spread / np.sqrt(3), (count, 3)))
    turns = (variants * ideal * scatter).as_quat()

    is_random = np.array([part.name == RANDOM for part in parts])[chosen]
    turns[is_random] = rng.normal(size=(int(is_random.sum()), 4))  # even over all rotations
    return euler_angles_of(Rotation.from_quat(turns))
