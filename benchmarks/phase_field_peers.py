"""What the phase field's kernel is timed against: a diffusion step, and a plain loop over nodes."""

import numba
import numpy as np

from gbensemble.equations.phase_field.model import BARRIER, FULL_SPEED_GRAINS, TRACE, WETTING_CAP
from gbensemble.equations.simd import fma, load_at, store_at

PLACES = 16  # in a node's list
_LANES = (0,) * 16


@numba.njit(_nrt=False)
def diffuse(now, after, pitch, steps):
    """Nine-point steps in float32, in whole vectors. The arrays are rows end to end."""
    for _ in range(steps):
        for at in range(pitch + 16, now.size - pitch - 16, 16):
            north, south = at - pitch, at + pitch
            along_x = load_at(now, at - 1, _LANES) + load_at(now, at + 1, _LANES)
            along_y = load_at(now, north, _LANES) + load_at(now, south, _LANES)
            above = load_at(now, north - 1, _LANES) + load_at(now, north + 1, _LANES)
            below = load_at(now, south - 1, _LANES) + load_at(now, south + 1, _LANES)
            others = fma(along_x + along_y, 0.16, (above + below) * 0.04)
            store_at(after, at, fma(load_at(now, at, _LANES), 0.2, others))
        now, after = after, now


@numba.njit(_nrt=False)
def diffuse_volume(now, after, pitch, steps):
    """27-point steps in float32, in whole vectors, in a cube of this side."""
    layer = pitch * pitch
    for _ in range(steps):
        for at in range(layer + pitch + 16, now.size - layer - pitch - 16, 16):
            beside = _in_layer(now, at - layer, pitch) + _in_layer(now, at + layer, pitch)
            store_at(after, at, fma(_in_layer(now, at, pitch), 4.0, beside) * (1 / 216))
        now, after = after, now


@numba.njit(_nrt=False, forceinline=True)
def _in_layer(now, at, pitch):
    return fma(_in_row(now, at), 4.0, _in_row(now, at - pitch) + _in_row(now, at + pitch))


@numba.njit(_nrt=False, forceinline=True)
def _in_row(now, at):
    beside = load_at(now, at - 1, _LANES) + load_at(now, at + 1, _LANES)
    return fma(load_at(now, at, _LANES), 4.0, beside)


def node_lists(ids):
    """Counts, grains and fields for `plain_steps`, each for this step and for the next."""
    ids = ids.reshape(-1, *ids.shape[-2:])
    counts = np.ones((2, *ids.shape), np.int32)
    grains = np.zeros((2, *ids.shape, PLACES), np.int32)
    shares = np.zeros(grains.shape, np.float32)
    grains[..., 0], shares[..., 0] = ids - 1, 1
    return counts, grains, shares


@numba.njit(error_model="numpy", fastmath=True)
def plain_steps(counts, grains, shares, energies, highest, rate, steps):
    """An even number of steps of the same model with mirrored edges, and a list for each node.

    A plane is a volume of one slice.
    """
    near, capped = np.empty(PLACES, np.int32), np.empty((PLACES, PLACES), np.float32)
    own, around, moved = np.empty((3, PLACES), np.float32)
    for step in range(steps):
        now, after = step % 2, 1 - step % 2
        before = counts[now], grains[now], shares[now]
        for z, y, x in np.ndindex(counts.shape[1:]):
            n = _list_near(*before, z, y, x, near, own, around)
            moved[0] = 1
            if n > 1:
                _step_node(n, near, own, around, energies, highest, capped, rate, moved)
            kept = 0
            for g in range(n):
                if moved[g] > 0:
                    grains[after, z, y, x, kept], shares[after, z, y, x, kept] = near[g], moved[g]
                    kept += 1
            counts[after, z, y, x] = kept


@numba.njit(error_model="numpy", fastmath=True, forceinline=True, _nrt=False)
def _list_near(counts, grains, shares, z, y, x, near, own, around):
    """List the grains around a node, with their u and 36 m. Returns how many there are."""
    (slices, rows, columns), n = counts.shape, 0
    reach = 1 if slices > 1 else 0
    for dz in range(-reach, reach + 1):
        k, along_z = (
            slices - 1 - abs(slices - 1 - abs(z + dz)),
            (1 if dz else 4) / 6 if reach else 1,
        )
        for dy in range(-1, 2):
            for dx in range(-1, 2):
                j = rows - 1 - abs(rows - 1 - abs(y + dy))
                i = columns - 1 - abs(columns - 1 - abs(x + dx))
                for place in range(counts[k, j, i]):
                    g = 0
                    while g < n and near[g] != grains[k, j, i, place]:
                        g += 1
                    if g == n:
                        near[g], own[g], around[g] = grains[k, j, i, place], 0, 0
                        n += 1
                    share = shares[k, j, i, place]
                    around[g] += share * along_z * (1 if dy else 4) * (1 if dx else 4)
                    own[g] += 0 if dz or dy or dx else share
    return n


@numba.njit(error_model="numpy", fastmath=True, inline="always")
def _step_node(n, near, own, around, energies, highest, capped, rate, moved):
    for g in range(n):
        for h in range(n):
            capped[g, h] = energies[near[g], near[h]]
    changed = n > 2
    while changed:
        changed = False
        for j in range(n):
            for g in range(n if around[j] > 36 * TRACE else 0):
                for h in range(g):
                    to_j, from_j = capped[g, j], capped[j, h]
                    cap = np.float32(max(to_j, from_j) + WETTING_CAP * min(to_j, from_j))
                    if cap < capped[g, h]:
                        capped[g, h] = capped[h, g] = cap
                        changed = n > 3
    present, bound = 0, 0.0
    for g in range(n):
        present += around[g] > 36 * TRACE
    for g in range(n if present > FULL_SPEED_GRAINS else 0):
        shortfall = 0.0
        for h in range(n):
            if h != g and min(around[g], around[h]) > 36 * TRACE:
                shortfall += 1 - capped[g, h] / highest
        bound = max(bound, shortfall)
    rate *= min(1, FULL_SPEED_GRAINS / min(present, 2 + 2 * bound))
    for g in range(n):
        potential = 0.0
        for h in range(n):
            potential += capped[g, h] * (around[h] / 6 + (BARRIER - 6) * own[h])
        moved[g] = own[g] - rate * potential if around[g] > 36 * TRACE else -9.0
    lowering, active = -9.0, n + 1
    while True:  # Michelot's projection
        total, count = 0.0, 0
        for g in range(n):
            if moved[g] > lowering:
                total, count = total + moved[g], count + 1
        if count >= active:
            break
        lowering, active = (total - 1) / count, count
    for g in range(n):
        moved[g] -= lowering
