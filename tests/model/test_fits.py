import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gbensemble as gb

SLOPES = [0.002, 0.1, 0.9, 1.233, 2.75, -4]
CHECK_VALUES = {
    ("sed", 0): [0.000211, 0.418574, 1.634453, 0.268585, 1.616569, 0.618960],
    ("sed", 1): [0.21007, 7.27259, -1.93849, 0.29911, 1.65517, 1.90085],
    ("ced", 0): [0.011271, 0.871702, 1.840788, 0.274688, 1.785767, 0.735512],
    ("ced", 1): [10.63278, 7.46883, -2.79936, 5.76836, -1.45360, 5.95327],
}
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])


def minima(phi):
    """Found from the values of φ alone."""
    slope = np.arange(-0.01, phi.period / 2 + 0.01, 1e-4)
    change = np.diff(phi(slope))
    moving = abs(change) > 1e-13
    slope, change = slope[:-1][moving], change[moving]
    return (slope[:-1] + slope[1:] + 1e-4)[(change[:-1] < 0) & (change[1:] > 0)] / 2


@pytest.mark.parametrize(("model", "order"), CHECK_VALUES)
def test_check_values(model, order):
    values = gb.energy_density(model)(SLOPES, order)
    np.testing.assert_allclose(values, CHECK_VALUES[model, order], atol=6e-6 if order else 6e-7)


@BOTH
@pytest.mark.parametrize("data", ["al-110", "al-100", "paper"])
def test_density_is_even_periodic_smooth_and_has_its_wells(model, data):
    phi = gb.energy_density(model, data)
    u = np.random.default_rng(0).uniform(-7, 7, 500)
    np.testing.assert_allclose([phi(-u), phi(u + phi.period)], [phi(u)] * 2, atol=1e-12)
    for order in (0, 1):
        difference = (phi(u + 1e-8, order) - phi(u - 1e-8, order)) / 2e-8
        np.testing.assert_allclose(difference, phi(u, order + 1), rtol=1e-4, atol=1e-5)
        knots = phi.pieces.x
        np.testing.assert_allclose(phi(knots - 1e-12, order), phi(knots + 1e-12, order), atol=1e-7)
    np.testing.assert_allclose(minima(phi), phi.wells, atol=2e-4)


@BOTH
@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.lists(st.tuples(st.integers(3, 20), st.integers(1, 12)), min_size=3, max_size=14),
    st.booleans(),
)
def test_wells_are_exactly_the_troughs_of_random_tables(model, rows, from_zero):
    angles = np.r_[0, np.cumsum([gap for gap, _ in rows]) / 100]
    energies = np.array([0 if from_zero else 6, *(energy for _, energy in rows)], float)
    assume(np.ptp(energies) > 0)
    troughs = []
    for first in range(len(energies)):
        last = first
        while last + 1 < len(energies) and energies[last + 1] == energies[first]:
            last += 1
        around = [*energies[max(first - 1, 0) : first], *energies[last + 1 : last + 2]]
        if all(neighbour > energies[first] for neighbour in around):
            ends = 0 if first == 0 else angles[-1] if last == len(angles) - 1 else None
            troughs.append((angles[first] + angles[last]) / 2 if ends is None else ends)
    try:
        phi = gb.energy_density(model, (angles, energies))
    except ValueError as error:
        assume(model != "ced" or "no cusped" not in str(error))
        raise
    np.testing.assert_allclose(phi.wells, troughs)
    found = minima(phi)
    if model == "sed":  # a flat well at an end reaches beyond the scan
        ends = (0, 1), (-1, -2)
        flat_ends = [angles[end] for end, inner in ends if energies[end] == energies[inner]]
        troughs = [trough for trough in troughs if trough not in flat_ends]
        np.testing.assert_allclose(phi(angles) * phi.scale, energies, atol=1e-9)
    np.testing.assert_allclose(found, troughs, atol=5e-4)


@BOTH
def test_read_shockley_data_ends_in_a_flat_maximum(model):
    angles = np.linspace(0.02, 0.26, 13)
    phi = gb.energy_density(model, (angles, angles * (1 - np.log(angles / 0.26))))
    assert phi.wells.tolist() == [0]
    np.testing.assert_allclose([phi(0), phi(0.26), phi(0.26, 1)], [0, 2.1, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("angles", "energies", "cause"),
    [
        ([0, 0.5, 1, 1.004, 1.008, 2, 3], [0, 2, 1, 1.5, 1, 2, 0], "row 3.*row 5.*no room"),
        ([0, 0.5, 1, 1.5, 2, 2.5, 3], [0, 4, 1, 1.001, 1, 4, 0], "row 3.*second well"),
    ],
)
def test_a_table_without_a_cusped_fit_names_its_rows(angles, energies, cause):
    with pytest.raises(ValueError, match=f"{cause}.*--min-depth"):
        gb.energy_density("ced", (angles, energies))


@BOTH
@pytest.mark.parametrize("seed", range(4))
def test_min_depth_removes_noise_and_keeps_the_true_wells(model, seed):
    angles = np.linspace(0, np.pi, 400)
    noise = np.random.default_rng(seed).uniform(0, 0.02, 400)
    data = angles, abs(np.sin(2 * angles)) ** 0.7 + 0.3 * np.sin(angles) + noise
    with pytest.warns(UserWarning, match="--min-depth"):
        assert gb.energy_density("sed", data).wells.size > 20
    phi = gb.energy_density(model, data, min_depth=0.05)
    np.testing.assert_allclose(phi.wells, [0, np.pi / 2, np.pi], atol=0.01)
    np.testing.assert_allclose(minima(phi), phi.wells, atol=2e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 1000)), min_size=3, max_size=14))
def test_the_data_arch_fits_any_table_and_differs_from_sed_only_beside_troughs(rows):
    angles = np.cumsum([0] + [gap for gap, _ in rows]) / 250
    energies = np.array([0] + [energy for _, energy in rows], float)
    assume(np.ptp(energies) > 0 and np.diff(energies).all())
    sed, ced = (
        gb.energy_density(model, (angles, energies), arch="data") for model in ("sed", "ced")
    )
    np.testing.assert_allclose(ced(angles) * ced.scale, energies, atol=1e-8)
    found = minima(ced)  # the scan reaches past the ends, where a small table has mirror images
    within = found[(found > -1e-3) & (found < angles[-1] + 1e-3)]
    np.testing.assert_allclose(within, sed.wells, atol=2e-4)
    knots = ced.pieces.x
    np.testing.assert_allclose(ced(knots - 1e-13, 1), ced(knots + 1e-13, 1), atol=1e-5)
    away = ~np.isin(angles[:-1], sed.wells) & ~np.isin(angles[1:], sed.wells)
    middles = (angles[:-1] + angles[1:])[away] / 2
    np.testing.assert_allclose(ced(middles), sed(middles), atol=1e-12)


def test_the_data_arch_has_cusps():
    sed, ced = (gb.energy_density(model, arch="data") for model in ("sed", "ced"))
    rises = [fit(fit.wells + 0.005) - fit(fit.wells) for fit in (sed, ced)]
    assert (rises[1] > 2 * rises[0]).all()
