import gzip
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from curveplan import data
from curveplan.data import DatasetError, DatasetUnavailable, builtin, download


def test_digits_are_split_as_in_the_paper():
    from sklearn.datasets import load_digits

    digits, expected = data.digits(), load_digits()
    assert len(digits.train_y) == 1000
    np.testing.assert_array_equal(np.vstack([digits.train_x, digits.test_x]), expected.data)
    np.testing.assert_array_equal(np.hstack([digits.train_y, digits.test_y]), expected.target)


def test_importing_the_loaders_loads_no_heavy_library():
    heavy = "{'torch', 'sklearn', 'h5py', 'trimesh', 'PIL', 'requests'}"
    code = f"import sys, curveplan.data; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_root_is_the_argument_then_the_variable_then_the_cache(root, tmp_path, monkeypatch):
    assert (download.data_root(tmp_path), download.data_root()) == (tmp_path, root)
    monkeypatch.setenv("CURVEPLAN_DATA", "")
    assert download.data_root() == download.user_cache()


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("mnist", "t10k-labels-idx1-ubyte.gz"),
        ("fashion_mnist", "train-images-idx3-ubyte.gz"),
        ("cifar10", "cifar-10-python.tar.gz"),
        ("modelnet40", "modelnet40_ply_hdf5_2048.zip"),
        ("modelnet40", "ModelNet40.zip"),
    ],
)
def test_a_missing_set_says_what_to_get_and_where_to_put_it(root, name, file):
    with pytest.raises(FileNotFoundError, match=rf"https?://\S+/{file}") as caught:
        getattr(data, name)()
    assert isinstance(caught.value, DatasetUnavailable)
    assert str(root / name) in str(caught.value)


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        *[("mnist", folder) for folder in ("mnist", "mnist/raw", "MNIST/raw", "mnist/MNIST/raw")],
        *[("fashion_mnist", folder) for folder in ("fashion_mnist", "FashionMNIST/raw")],
    ],
)
@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), ("", bytes), (".gz", bytes)])
def test_idx_files_gzipped_or_not_in_any_usual_place(files, root, name, folder, suffix, pack):
    files.write(root / folder, files.mnist(suffix, pack))
    files.check(getattr(data, name)(), files.grey)


def test_idx_files_as_windows_unpacks_them(files, root):
    files.write(root / "mnist", {k.replace("-idx", ".idx"): v for k, v in files.mnist("", bytes).items()})
    files.check(data.mnist(), files.grey)


def test_one_idx_set_in_the_folder_of_the_other_is_refused(files, root):
    labels = files.idx(np.resize(np.uint8(builtin.FASHION_MNIST.first_labels), 15))
    files.write(root / "mnist", files.mnist() | {"train-labels-idx1-ubyte.gz": labels})
    with pytest.raises(DatasetError, match="holds Fashion-MNIST, not MNIST"):
        data.mnist()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("train-images-idx3-ubyte", lambda content: content[:-1], "11,759 bytes of data, not 11,760"),
        ("train-images-idx3-ubyte", lambda content: gzip.compress(content)[:-9], "ended before"),
        ("train-images-idx3-ubyte", lambda content: content.replace(b"\x1c", b"\x1d", 1), r"\(29, 28\)"),
        ("t10k-images-idx3-ubyte", lambda _: b"<html>404</html>", "not an IDX file of images"),
        ("t10k-labels-idx1-ubyte", lambda content: content[:-1] + b"\x0a", "from 0 to 9"),
        ("t10k-labels-idx1-ubyte", lambda content: content[:7] + b"\1\0", "1 labels for 3 samples"),
    ],
)
def test_a_damaged_idx_file_is_named(files, root, name, damage, message):
    contents = files.mnist("", bytes)
    files.write(root / "mnist", contents | {name: damage(contents[name])})
    with pytest.raises(DatasetError, match=f"{name}: .*{message}.*delete it"):
        data.mnist()


@pytest.mark.parametrize("folder", ["cifar10/cifar-10-batches-py", "cifar10", "cifar-10-batches-py"])
def test_cifar_batches_in_any_usual_place(files, root, folder):
    files.write(root / folder, files.cifar())
    files.check(data.cifar10(), files.colour)


@pytest.mark.parametrize(
    ("name", "mode"), [("cifar10/cifar-10-python.tar.gz", "w:gz"), ("cifar-10-python.tar", "w")]
)
def test_cifar_is_read_from_its_archive_and_nothing_is_extracted(files, root, tmp_path, name, mode):
    contents = dict(reversed(files.cifar().items())) | {"../../outside": b"x"}
    files.write(root, {name: files.tar(contents, mode)})
    files.check(data.cifar10(), files.colour)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [root / name]


def test_a_damaged_or_incomplete_cifar_archive_is_refused(files, root):
    whole = files.tar(batches := files.cifar())
    del batches["data_batch_3"]
    flipped = whole[:30_000] + bytes([whole[30_000] ^ 1]) + whole[30_001:]
    for content, message in (
        (whole[:-20], "ended before"),
        (flipped, "CRC"),
        (files.tar(batches), "batch_3"),
    ):
        files.write(root, {"cifar-10-python.tar.gz": content})
        with pytest.raises(DatasetError, match=rf"tar\.gz: .*{message}"):
            data.cifar10()


def test_a_cifar_batch_runs_no_code_and_holds_only_pixels(files, root, trap):
    pixels = np.zeros((1, 3072), np.uint8)
    for batch, message in (
        ({"data": trap, "labels": [0]}, r"asks to run _?io\.open"),
        ({"data": np.array([trap]), "labels": [0]}, r"asks to run _?io\.open"),
        ({"data": pixels.astype(object), "labels": [0]}, "not an array of 3,072 bytes"),
        ({"data": np.asfortranarray(pixels[[0, 0]]), "labels": [0, 0]}, "not an array of 3,072 bytes"),
        ({"data": pixels, "fine_labels": [0]}, "not a CIFAR-10 batch"),
        ({"data": pixels, "labels": [10]}, "from 0 to 9"),
    ):
        files.write(root / "cifar10", files.cifar() | {"test_batch": pickle.dumps(batch, protocol=4)})
        with pytest.raises(DatasetError, match=f"test_batch: .*{message}"):
            data.cifar10()


HDF5 = "modelnet40_ply_hdf5_2048"


@pytest.mark.parametrize("folder", [f"modelnet40/{HDF5}", f"modelnet40/{HDF5}/{HDF5}", "modelnet40", HDF5])
def test_modelnet_shards_are_read_in_the_order_of_their_list(files, root, folder):
    files.write(root / folder, files.modelnet())
    files.check(data.modelnet40(points=8.0), files.clouds[:, :8])


@pytest.mark.parametrize("prefix", ["", f"{HDF5}/"])
def test_modelnet_is_read_from_its_zip(files, root, prefix):
    files.write(root, {f"{HDF5}.zip": files.zip(files.modelnet(), prefix)})
    files.check(data.modelnet40(16), files.clouds)


def test_modelnet_faults_are_named(files, root):
    x, y = files.clouds[:2], np.array([[0], [39]])
    for change, message in (
        ({"test0.h5": files.hdf5(data=x, label=y)[:-50]}, "test0.h5: "),
        ({"test0.h5": files.hdf5(data=x)}, "lacks 'label'"),
        ({"test0.h5": files.hdf5(data=x, label=y + 1)}, "from 0 to 39"),
        ({"test0.h5": files.hdf5(data=x * np.nan, label=y)}, "not finite"),
        ({"test0.h5": files.hdf5(data=x[:, :8], label=y)}, "has 8 points for each shape"),
        ({"test_files.txt": b"data/absent.h5"}, "absent.h5: "),
        ({"test_files.txt": b"\n"}, "lists no files"),
    ):
        files.write(root / "modelnet40", files.modelnet() | change)
        with pytest.raises(DatasetError, match=message):
            data.modelnet40(16)


def test_modelnet_meshes_give_the_same_clouds_zipped_or_not(files, root, tmp_path):
    contents = files.modelnet_meshes() | {"__MACOSX/c00/._a.off": b"", ".DS_Store": b""}
    files.write(
        root / "modelnet40", files.modelnet() | {"ModelNet40.zip": files.zip(contents, "ModelNet40/")}
    )
    files.write(tmp_path / "ModelNet40", contents)
    zipped, unpacked = data.modelnet40(32, source="meshes"), data.modelnet40(32, tmp_path)
    np.testing.assert_array_equal(zipped.train_x, unpacked.train_x)
    assert zipped.test_y.tolist() == unpacked.train_y.tolist() == list(range(40))
    assert zipped.bits_per_sample == 192_008
    assert data.modelnet40(4096).train_x.shape == (40, 4096, 3)  # more points than HDF5 has
    (tmp_path / "ModelNet40/c07").rename(tmp_path / "c07")
    with pytest.raises(DatasetError, match="39 class folders, not 40"):
        data.modelnet40(32, tmp_path)


@pytest.mark.parametrize("setting", [{"points": 0}, {"points": 1.5}, {"points": "many"}, {"source": "off"}])
def test_bad_settings_are_named(setting):
    with pytest.raises(DatasetError, match=f"^{next(iter(setting))} must be"):
        data.modelnet40(**setting)


@pytest.mark.parametrize("name", ["mnist", "cifar10", "modelnet40"])
def test_a_flipped_bit_in_a_compressed_file_never_changes_the_data(files, root, name):
    contents, expected, arguments = {
        "mnist": (files.mnist(), files.grey, ()),
        "cifar10": ({"cifar-10-python.tar.gz": files.tar(files.cifar())}, files.colour, ()),
        "modelnet40": ({f"{HDF5}.zip": files.zip(files.modelnet())}, files.clouds, (16,)),
    }[name]
    rng, refused = random.Random(0), 0
    for _ in range(60):
        file = rng.choice(list(contents))
        damaged = bytearray(contents[file])
        damaged[rng.randrange(len(damaged))] ^= 1 << rng.randrange(8)
        files.write(root / name, contents | {file: damaged})
        try:
            files.check(getattr(data, name)(*arguments), expected)
        except DatasetError as error:
            assert file in str(error)
            refused += 1
    assert refused > 30
