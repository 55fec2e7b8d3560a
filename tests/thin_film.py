"""The thin film of Li and Liu (2003), by a Fourier method of fourth order in time.

θ_t = div((|∇θ|² − 1) ∇θ) − α Δ²θ in a periodic square of side 2π.
"""

import numpy as np

ALPHA, TIMES = 0.1, [0.05, 2.5, 8, 20]


def start(nodes):
    x = np.arange(nodes) * 2 * np.pi / nodes
    y = x[:, None]
    return 0.1 * (np.sin(3 * x) * np.sin(2 * y) + np.sin(5 * x) * np.sin(5 * y))


def by_fourier(nodes=64, dt=1e-3):
    """F and the standard deviation of θ, at each of the times."""
    waves = np.array(np.meshgrid(np.arange(nodes // 2 + 1), np.fft.fftfreq(nodes, 1 / nodes)))
    squared = (waves**2).sum(axis=0)
    half = np.exp(dt / 2 * (squared - ALPHA * squared**2))  # the linear part, over half a step

    def slopes(modes):
        return np.fft.irfft2(1j * waves * modes)

    def cubic_part(modes):
        u = slopes(modes)
        return dt * (1j * waves * np.fft.rfft2((u**2).sum(axis=0) * u)).sum(axis=0)

    modes, rows = np.fft.rfft2(start(nodes)), []
    for span in np.diff(TIMES, prepend=0):
        for _ in range(round(span / dt)):  # Runge–Kutta, with an integrating factor
            a = cubic_part(modes)
            b = cubic_part(half * (modes + a / 2))
            c = cubic_part(half * modes + b / 2)
            d = cubic_part(half**2 * modes + half * c)
            modes = half**2 * (modes + a / 6) + half * (b + c) / 3 + d / 6
        wells = ((slopes(modes) ** 2).sum(axis=0) - 1) ** 2 / 4
        bending = ALPHA / 2 * np.fft.irfft2(squared * modes) ** 2
        rows.append([(2 * np.pi) ** 2 * (wells + bending).mean(), np.fft.irfft2(modes).std()])
    return rows
