"""The short cuts to coil maps: a coarse grid, and only the leading singular vectors."""

import numpy as np
import pytest
from support.phantoms import centred_fft, coil_maps, phantom, random_values

from ghsn_cli.calibration.espirit import coarse_maps
from ghsn_cli.calibration.interpolation import interpolated_directions
from ghsn_cli.calibration.subspace import signal_basis


@pytest.mark.parametrize("shape", [(151, 130), (50, 130), (41, 20, 48)])
def test_interpolated_maps_are_the_true_ones_up_to_a_phase(shape):
    truth, image = coil_maps(shape, 4), phantom(shape)
    image[:6] = image[-6:] = 0  # a volume would otherwise touch itself round the edge
    block = centred_fft(truth * image, len(shape))[
        (..., *(slice(n // 2 - 9, n // 2 + 9) for n in shape))
    ]
    (maps,) = coarse_maps([block], shape).interpolated()
    assert np.abs((maps.conj() * truth).sum(axis=0))[image > 0].min() > 0.99


def test_directions_are_interpolated_whatever_their_phases():
    def directions(*sizes):
        y, x = np.ix_(*(2 * np.pi * (np.arange(n) - n // 2) / n for n in sizes))
        vectors = np.stack(np.broadcast_arrays(np.exp(1j * y), np.sin(x), np.cos(x)))
        return vectors / np.sqrt(2)

    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 21)))
    coarse = (directions(16, 21) * phases).astype(np.complex64)
    (fine,) = interpolated_directions(coarse[None], (75, 64))
    agreement = np.abs((fine.conj() * directions(75, 64)).sum(axis=0))
    assert np.abs(agreement - 1).max() < 2e-3


@pytest.mark.parametrize(("rows", "noise"), [(400, 0.02), (250, 0.02), (400, 0.5)])
def test_the_basis_and_noise_are_those_of_a_known_matrix(rows, noise):
    generator = np.random.default_rng(0)
    left, right, added = (
        random_values(generator, shape, np.complex64)
        for shape in [(rows, 60), (60, 300), (rows, 300)]
    )
    patches = left @ right + noise * added
    basis, level = signal_basis(patches, 36)
    expected = np.linalg.svd(patches.T)[0][:, :60]
    assert np.abs(basis @ basis.conj().T - expected @ expected.conj().T).max() < 1e-3
    # The noise of the columns that explain the signal adds about rank / (columns − rank).
    assert 1 < level / (noise * added.std()) < 1.2
