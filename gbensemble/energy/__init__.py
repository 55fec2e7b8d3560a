"""From a table of boundary energies, or a formula, to the energy density φ."""
