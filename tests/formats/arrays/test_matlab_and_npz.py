from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from scipy.io import savemat
from support.matlab_files import save_version_7_3
from support.scans import random_kspace, read_all

from ghsn_cli.errors import InputError
from ghsn_cli.formats.arrays.matlab_variables import version_4_arrays, version_5_arrays
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.reading import read_image

KSPACE = random_kspace(5, 6, 3, 2)  # y, x, coil, slice


MATLAB = {
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_version_7_3,
}
SAVERS = MATLAB | {
    "stored.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


def saved(folder, name, **variables):
    SAVERS[name](folder / name, variables)
    return folder / name


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_complex_array_is_the_scan_with_its_axes_as_saved(tmp_path, name, caplog):
    others = {"weights": np.ones((5, 6)), "times": np.arange(7.0), "title": "a phantom"}
    path = saved(tmp_path, name, raw=np.asfortranarray(KSPACE), **others)
    with caplog.at_level("INFO", "ghsn"):
        _, frames = read_all(path, axes="y,x,coil,slice")
    assert_array_equal([frame.kspace for frame in frames], KSPACE.transpose(3, 2, 0, 1))
    assert "reading 'raw'" in caplog.text


@pytest.mark.parametrize("name", SAVERS)
def test_a_choice_needs_a_key_and_lists_the_arrays(tmp_path, name):
    plane = KSPACE[:, :, 0, 0]
    path = saved(tmp_path, name, first=plane, second=-plane)
    with pytest.raises(InputError, match=r"⟨key⟩: first \(5x6\), second \(5x6\)"):
        read_all(path)
    assert_array_equal(read_all(path, key="second")[1][0].kspace[0], -plane)
    assert_array_equal(read_image(str(path), key="first").values, plane)


@pytest.mark.parametrize("name", SAVERS)
def test_one_file_gives_kspace_mask_and_maps(tmp_path, name):
    kspace, maps, mask = KSPACE[..., 0], KSPACE[..., 1], np.tri(5, 6)
    path = saved(tmp_path, name, kspace=kspace, mask=mask, sens=maps)
    _, (frame,) = read_all(path, axes="y,x,coil", mask=str(path), maps=str(path))
    assert_array_equal(frame.kspace, kspace.transpose(2, 0, 1) * mask)
    assert_array_equal(frame.maps[0], maps.transpose(2, 0, 1))


@pytest.mark.parametrize("name", MATLAB)
def test_a_field_of_a_struct_has_a_dotted_key(tmp_path, name):
    plane = KSPACE[:, :, 0, 0]
    path = saved(tmp_path, name, scan={"raw": plane, "inner": {"other": -plane}})
    assert_array_equal(read_all(path, key="scan.inner.other")[1][0].kspace[0], -plane)


@pytest.mark.parametrize("name", SAVERS)
def test_half_a_file_is_refused(tmp_path, name):
    path = saved(tmp_path, name, kspace=random_kspace(64, 64))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"{name}: .*truncated"):
        read_all(path)


def test_objects_in_an_npz_are_passed_over(tmp_path):
    np.savez(tmp_path / "scan.npz", kspace=np.full((4, 4), None), raw=KSPACE[:, :, 0, 0])
    assert_array_equal(read_all(tmp_path / "scan.npz")[1][0].kspace[0], KSPACE[:, :, 0, 0])


@pytest.mark.parametrize(
    "kind", ["3dmatrix", "complex", "matrix", "multi", "sparsecomplex", "struct", "structnest"]
)
def test_files_saved_by_matlab_agree_with_scipy(kind):
    """SciPy ships them: of each version and byte order, with doubles stored as small integers."""
    paths = sorted(Path(scipy.io.matlab.__file__).parent.glob(f"tests/data/test{kind}_[4-7]*.mat"))
    if not paths:
        pytest.skip("this SciPy has no test files")
    fields = {"struct": ["complexfield"], "structnest": ["one"]}.get(kind, [])
    for path in paths:
        if kind == "sparsecomplex" and "_4" in path.name:
            continue
        name = "a" if kind == "multi" else f"test{kind}"
        expected = scipy.io.loadmat(path)[name]
        for field in fields:
            expected = expected[field].item()
        with BoundedFile(path) as file:
            order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
            arrays = version_5_arrays(file, order, True) if order else version_4_arrays(file)
            values = dict(arrays)[".".join([name, *fields])].whole()
        assert_array_equal(values, expected.toarray() if kind == "sparsecomplex" else expected)


def test_a_dot_in_a_variables_name_is_no_group(tmp_path):
    _, frames = read_all(saved(tmp_path, "v73.mat", **{"k.space": KSPACE[:, :, 0, 0]}))
    assert_array_equal(frames[0].kspace[0], KSPACE[:, :, 0, 0])


def test_sparse_indices_must_be_integers(tmp_path):
    path = saved(tmp_path, "v5.mat", kspace=scipy.sparse.csc_array(KSPACE[:, :, 0, 0]))
    column_starts = np.array([5, 28, 0, 5], "<i4").tobytes()  # 28 bytes of int32
    path.write_bytes(path.read_bytes().replace(column_starts, b"\7" + column_starts[1:]))
    with pytest.raises(InputError, match="whole numbers"):
        read_all(path)
