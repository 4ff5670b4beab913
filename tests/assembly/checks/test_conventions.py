"""Arrays stored in other conventions give the right image, or a word that names the cause."""

import logging

import numpy as np
import pytest
from support.phantoms import centred_fft, coil_maps, coordinates, line_mask, relative_error

from ghsn_cli.assembly.arrays.axis_roles import suggested_axes
from ghsn_cli.errors import InputError
from ghsn_cli.formats.reading import ScanHints, open_scan


def head(shape, turn=0.0, size=1.0, offset=(0, 0)):
    """Parts beyond the field of view fold over. `turn` moves the inner ones."""
    *depth, rows, columns = coordinates(shape)
    image = np.zeros(shape, complex)
    for fold_y, fold_x in np.ndindex(3, 3):
        y = (rows + 2 * fold_y - 2 - offset[0]) / size
        x = (columns + 2 * fold_x - 2 - offset[1]) / size
        radius = (y / 0.8) ** 2 + (x / 0.68) ** 2 + sum((z / 0.85) ** 2 for z in depth)
        part = 0.9 * (radius < 1) - 0.4 * (radius < 0.75)
        part += 0.4 * (np.hypot(y - 0.3 * np.cos(turn), x - 0.3 * np.sin(turn + 1)) < 0.2)
        part -= 0.3 * (np.hypot(y + 0.3 * np.sin(turn), x + 0.25 * np.cos(turn)) < 0.15)
        image += part * (radius < 1) * np.exp(1j * (0.4 + 0.6 * x - 0.5 * y * y))
    return image


def measured(image, coils, noise=0.005, dimensions=2, seed=0):
    """(..., coil, *space)."""
    seen = np.expand_dims(image, -dimensions - 1) * coil_maps(image.shape[-dimensions:], coils)
    errors = np.random.default_rng(seed).normal(0, noise, (2, *seen.shape))
    return (centred_fft(seen, dimensions) + errors[0] + 1j * errors[1]).astype(np.complex64)


def rolled(kspace, axes):
    """The k-space of the image after np.fft.fftshift along those axes."""
    image = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes), axes)
    moved = np.fft.ifftshift(np.fft.fftshift(image, axes), axes)
    return np.fft.fftshift(np.fft.fftn(moved, axes=axes), axes) * (kspace != 0)


def round_trip(kspace):
    return np.fft.fft2(np.fft.ifft2(kspace).astype(np.complex64)).astype(np.complex64)


def interleaved(kspace):
    return np.stack([kspace.real, kspace.imag], axis=-3).reshape(
        *kspace.shape[:-3], -1, *kspace.shape[-2:]
    )


def cine(shape=(48, 40), coils=6):
    """(time, slice, coil, y, x)."""
    frames = [[head(shape, t / 3 + 2 * s, 1 - s / 5) for s in range(2)] for t in range(3)]
    return measured(np.array(frames), coils)


@pytest.fixture
def read(caplog):
    """Gives all the frames' k-space as (*series, coil, *space), the warnings and the notes."""

    def read(values, axes=None, **hints):
        caplog.clear()
        with (
            caplog.at_level(logging.INFO, "ghsn"),
            open_scan(values, ScanHints(axes, **hints)) as s,
        ):
            frames = [s.read_frame(index) for index in s.frame_indices()]
        # NaN where unsampled, so that one comparison covers the mask too.
        kspace = np.array([np.where(frame.mask, frame.kspace, np.nan) for frame in frames])
        said = [
            " ".join(record.getMessage() for record in caplog.records if record.levelno == level)
            for level in (logging.WARNING, logging.INFO)
        ]
        return kspace.reshape(*s.series.values(), *kspace.shape[1:]), *said

    return read


def same(found, kspace):
    return (
        found.size == kspace.size
        and np.array_equal(np.isnan(found).ravel(), kspace.ravel() == 0)
        and relative_error(np.nan_to_num(found).ravel(), kspace.ravel()) < 1e-5
    )


KSPACE = measured(head((48, 48)), 4)
ROWS = line_mask((48, 48), 3, 12)


@pytest.mark.parametrize("name", ["part", "coil"])
@pytest.mark.parametrize("at", [0, 2])
def test_real_and_imaginary_parts_on_an_axis(read, name, at):
    axes = ["y", "x"]
    axes.insert(at, name)
    found, warnings, notes = read(np.stack([KSPACE[0].real, KSPACE[0].imag], at), axes)
    assert same(found, KSPACE[0]) and not warnings
    assert ("imaginary" in notes) == (name == "coil")


@pytest.mark.parametrize("values", [np.ones((3, 8, 8)), np.ones((2, 8, 8), complex)])
def test_parts_must_be_two_and_real(read, values):
    with pytest.raises(InputError, match="axis part"):
        read(values, "part,y,x")


def test_averages_are_a_mean_over_those_acquired(read):
    odd = (np.arange(48) % 2)[:, None]
    found, warnings, _ = read(
        np.array([0.5 * odd, 1 - odd, 1.5 * odd])[:, None] * KSPACE, "average,coil,y,x"
    )
    assert same(found, KSPACE) and not warnings


@pytest.mark.parametrize("split", [interleaved, lambda k: np.concatenate([k.real, k.imag], -3)])
def test_parts_among_the_coils_of_a_shifted_image(read, split):
    kspace = cine((56, 44), 12)[0]
    kspace[..., 38:] = 0
    found, warnings, notes = read(
        np.moveaxis(split(rolled(kspace, (-2, -1))), 1, -1), "slice,y,x,coil"
    )
    assert same(found, kspace) and not warnings
    assert "12 coils" in notes and "⟨fftshift=y,x⟩" in notes


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (KSPACE[0].real, None),
        (abs(KSPACE), "coil,y,x"),
        (KSPACE[:3].real, "coil,y,x"),
        (interleaved(KSPACE[:1]), "slice,y,x"),
    ],
)
def test_kspace_that_lost_a_part_is_warned_of(read, values, axes):
    assert "k-space" in read(values, axes)[1]


@pytest.mark.parametrize("shape", [(48, 48), (45, 39)])
def test_a_plain_fft_comes_back_in_one_piece_unless_told_not_to(read, shape):
    kspace = np.fft.fftshift(np.fft.fft2(head(shape), norm="ortho"))
    found, warnings, _ = read(kspace)
    assert same(found, centred_fft(head(shape))) and not warnings
    assert same(read(kspace, fftshift=())[0], kspace)


def test_a_named_shift_is_made_whatever_the_data_say(read):
    assert same(read(KSPACE, "coil,y,x", fftshift=("x",))[0], rolled(KSPACE, (-1,)))
    with pytest.raises(InputError, match="no axis z"):
        read(KSPACE, "coil,y,x", fftshift=("z",))


def test_given_maps_leave_a_shift_to_the_user(read):
    kspace = rolled(KSPACE, (1, 2))
    found, warnings, _ = read(kspace, "coil,y,x", maps=coil_maps((48, 48), 4))
    assert same(found, kspace) and "⟨fftshift=y,x⟩" in warnings


@pytest.mark.parametrize("mask", [ROWS, ROWS.T, ROWS & ROWS.T])
def test_round_off_is_unsampled(read, mask):
    found, warnings, notes = read(round_trip(KSPACE * mask), "coil,y,x")
    assert same(found, KSPACE * mask) and not warnings and "round-off" in notes


@pytest.mark.parametrize(
    ("spoil", "word"),
    [(np.logical_not, "inverted"), (np.transpose, "transposed"), (np.fft.ifftshift, "shifted")],
)
def test_the_zeros_of_the_data_correct_a_mask(read, spoil, word):
    found, warnings, notes = read(KSPACE * ROWS, "coil,y,x", mask=spoil(ROWS))
    assert same(found, KSPACE * ROWS) and not warnings and word in notes


@pytest.mark.parametrize(
    ("kspace", "mask"),
    [(KSPACE, ~ROWS), (KSPACE, np.fft.ifftshift(ROWS)), (KSPACE * ROWS, line_mask((48, 48), 2, 8))],
)
def test_a_mask_that_the_data_cannot_correct_is_warned_of(read, kspace, mask):
    assert "⟨mask⟩" in read(kspace, "coil,y,x", mask=mask)[1]


def test_a_vector_mask_goes_by_its_length_or_by_the_zeros(read):
    kspace, lines = KSPACE[:, 4:-4], ROWS[:, 0]
    for mask in (lines, lines[:, None]):
        assert same(read(kspace, "coil,y,x", mask=mask)[0], kspace * lines)
    assert same(read(KSPACE * ROWS, "coil,y,x", mask=lines)[0], KSPACE * ROWS)
    with pytest.raises(InputError, match="could be y or x"):
        read(KSPACE, "coil,y,x", mask=lines)


def test_a_mask_over_time_serves_every_slice(read):
    kspace = cine()
    lines = (np.arange(48) + np.arange(3)[:, None]) % 3 == 0
    for mask in (lines, lines.T, np.repeat(lines[..., None], 40, axis=2)):
        found, warnings, _ = read(kspace, "time,slice,coil,y,x", mask=mask)
        assert same(found, kspace * lines[:, None, None, :, None]) and not warnings


@pytest.mark.parametrize("axes", ["y,x,slice,coil,time", "y,x,time,slice,coil"])
def test_coils_swapped_with_a_series_are_warned_of_with_the_right_axes(read, axes):
    values = (cine() * line_mask((48, 40), 4, 20)).transpose(3, 4, 2, 1, 0)
    assert "⟨axes=y,x,coil,slice,time⟩" in read(values, axes)[1]
    with pytest.raises(InputError, match="such as y,x,coil,slice,time"):
        read(values)


def test_axes_are_suggested_by_the_data_and_not_by_the_sizes():
    assert suggested_axes(measured(head((32, 40)), 36).transpose(1, 0, 2))[0] == "y,coil,x"
    assert suggested_axes(interleaved(KSPACE[:1]).T)[0] == "y,x,part"
    assert suggested_axes(measured(head((20, 32, 32)), 4, dimensions=3))[0] == "coil,z,y,x"


@pytest.mark.parametrize("count", [2, 5, 7])
def test_slices_named_z_are_warned_of(read, count):
    slices = np.array([head((40, 40), at, 1 - 0.05 * at) for at in range(count)])
    kspace = measured(slices, 4)
    assert "⟨axes=slice,coil,y,x⟩" in read(kspace, "z,coil,y,x")[1]
    assert "⟨axes=y,x,slice,coil⟩" in read(kspace.transpose(2, 3, 0, 1), "z,y,x,coil")[1]  # BART's


def test_a_refusal_can_be_overruled(read):
    with pytest.raises(InputError, match=r"suggest ⟨axes=coil,y,x⟩.*⟨fftshift=none⟩"):
        read(KSPACE, "y,x,coil")
    corner = np.fft.ifftshift(KSPACE[0])
    found, warnings, _ = read(corner, fftshift=())
    assert same(found, corner) and "⟨dc_corner=True⟩" in warnings


def random_scan(generator, size=1.0, offset=0.1, noise=0.005):
    """(time, slice, coil, y, x), and a mask for it."""
    shape = tuple(generator.integers(36, 60, 2))
    shape = shape if generator.random() < 0.6 else shape[:1] * 2
    offset = generator.uniform(-offset, offset, 2)
    times, slices = generator.integers(1, 4, 2)
    images = [
        [head(shape, t / 4 + s, size * (1 - s / 10), offset) for s in range(slices)]
        for t in range(times)
    ]
    kspace = measured(np.array(images), generator.choice([1, 2, 3, 4, 8]), noise)
    return kspace, line_mask(shape, generator.integers(2, 5), generator.integers(10, 18))


AXES = "time,slice,coil,y,x"


@pytest.mark.parametrize("seed", range(60))
def test_a_spoilt_scan_is_put_right_or_remarked_on(read, seed):
    generator = np.random.default_rng(seed)
    full, mask = random_scan(generator, generator.uniform(0.6, 1.1))
    right = full * mask
    values, axes, hints = right, AXES.split(","), {}
    match seed % 6:
        case 0:
            values = rolled(right, [(-2,), (-1,), (-2, -1)][generator.integers(3)])
        case 1:
            values = interleaved(right)
        case 2:
            values = round_trip(right) * 10 ** generator.uniform(-8, 8)
            right = right * (values[right != 0] / right[right != 0]).real.mean(dtype=float)
        case 3:
            hints["mask"] = generator.choice([np.logical_not, np.transpose, np.fft.fftshift])(mask)
        case 4:
            values, hints["mask"] = full, generator.choice([np.logical_not, np.fft.ifftshift])(mask)
        case 5:
            other = generator.choice([0, 1, 3, 4])
            if min(right.shape[2], right.shape[other]) > 1:
                axes[2], axes[other] = axes[other], axes[2]
    try:
        found, warnings, _ = read(values, axes, **hints)
    except InputError as error:
        assert "⟨axes⟩" in str(error) or "mask" in str(error)
    else:
        assert "⟨" in warnings or (found.shape == right.shape and same(found, right))


@pytest.mark.parametrize("seed", range(60))
def test_a_sound_scan_passes_unchanged_and_without_a_warning(read, seed):
    generator = np.random.default_rng(1000 + seed)
    size, noise = generator.uniform(0.4, 1.7), 10 ** generator.uniform(-3, -0.6)
    full, mask = random_scan(generator, size, 0.45, noise)
    values, axes, hints = full * mask, AXES, {}
    match seed % 6:
        case 0:
            values = full
        case 1:
            hints["mask"] = mask
        case 2:
            full = full[..., full.shape[-2] // 4 :, :]  # partial Fourier, unpadded
            values = full
        case 3:
            values = measured(head((generator.integers(4, 20), 33, 30)), 3, noise, 3)
            axes = "coil,z,y,x"
        case 4:
            y, x = coordinates(mask.shape)
            disc = np.hypot(y, 1.2 * x) < size / 2
            values, axes = centred_fft(disc + 1e-3 * np.exp(-30 * (y**2 + x**2))).real, None
    found, warnings, _ = read(full if hints else values, axes, **hints)
    assert same(found, values) and not warnings
