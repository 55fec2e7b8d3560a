"""EBSD maps of known grains, in each format."""

import numpy as np
from scipy.spatial.transform import Rotation

from gbensemble.inputs import scans
from gbensemble.inputs.points import Choices

GROUPS = {"cubic": "O", "hexagonal": "D6"}


def least_angle(one, other, symmetry):
    """By trying every pair of equivalents."""
    group = Rotation.create_group(GROUPS[symmetry])
    return min(((one * s).inv() * (other * group)).magnitude().min() for s in group)


def voronoi(rng, rows, columns, grains):
    """Each point's grain, as (row, column)."""
    centres = rng.uniform(0, 1, (grains, 2)) * [rows, columns]
    points = np.indices((rows, columns)).reshape(2, -1).T
    return np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1).reshape(rows, columns)


def euler_angles(rng, labels, orientations, symmetry):
    """In radians, with each point written in a random one of its equivalents."""
    group = Rotation.create_group(GROUPS[symmetry])
    written = orientations[labels.ravel()] * group[rng.integers(0, len(group), labels.size)]
    return (written.as_euler("ZXZ") % (2 * np.pi)).reshape(*labels.shape, 3)


def read_scan(path, whole=False, **choices):
    return scans.read_scan(path, Choices(is_map=whole, **choices))


def write_map(path, angles, symmetry="cubic", step=0.25, hexagonal=False):
    """The ending of `path` picks the format. A point of NaN is written as unindexed."""
    lines = []
    for row, column in np.ndindex(angles.shape[:2]):
        shifted = hexagonal and row % 2
        if shifted and column == angles.shape[1] - 1:
            continue
        x, y = (column + shifted / 2) * step, row * step * (0.866 if hexagonal else 1)
        phase = int(np.isfinite(angles[row, column]).all())
        euler = np.nan_to_num(angles[row, column])
        degrees = "\t".join(f"{value:.4f}" for value in np.degrees(euler))
        radians = " ".join(f"{value:9.6f}" for value in (euler if phase else [4 * np.pi] * 3))
        lines.append(
            {
                ".ctf": f"{phase}\t{x:.4f}\t{y:.4f}\t8\t0\t{degrees}\t0.4\t150\t200",
                ".ang": f"{radians} {x:10.5f} {y:10.5f} 900.0 {0.8 if phase else -1:.3f} 0 1 0.7",
                ".txt": f"{x:.4f}\t{y:.4f}\t{degrees}\t{phase}",
            }[path.suffix]
        )
    cubic = symmetry == "cubic"
    head = {
        ".ctf": "Channel Text File\nPrj\ttest\nJobMode\tGrid\nPhases\t1\n"
        f"3.2;3.2;5.2\t90;90;120\tMetal A\t{11 if cubic else 9}\t194\n"
        "Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS",
        ".ang": f"# Phase 1\n# MaterialName Metal A\n# Symmetry {43 if cubic else 62}\n"
        "# LatticeConstants 3.2 3.2 5.2 90 90 120\n#",
        ".txt": "x (um)\ty (um)\tphi1\tPhi\tphi2\tphase",
    }[path.suffix]
    path.write_text("\n".join([head, *lines]) + "\n")
    return path


def random_map(path, seed=0, rows=12, columns=16, grains=20, symmetry="cubic"):
    rng = np.random.default_rng(seed)
    labels, orientations = voronoi(rng, rows, columns, grains), Rotation.random(grains, rng=rng)
    return write_map(path, euler_angles(rng, labels, orientations, symmetry), symmetry)
