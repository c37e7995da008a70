"""The real data sets, beside torchvision's readers and h5py."""

import doctest
import gzip

import h5py
import numpy as np
import pytest
from curveplan import data
from curveplan.data import builtin
from torchvision import datasets


@pytest.mark.parametrize(
    ("release", "theirs"), [(builtin.MNIST, datasets.MNIST), (builtin.FASHION_MNIST, datasets.FashionMNIST)]
)
def test_idx_sets_match_torchvision(real_data, need, root, files, release, theirs):
    load = getattr(data, release.folder)
    packed = list((real_data / release.folder).glob("*.gz"))
    need(len(packed) == 4, "needs the four gzipped IDX files")
    files.write(root / release.torchvision_folder, {p.stem: gzip.decompress(p.read_bytes()) for p in packed})
    train, test = theirs(root), theirs(root, train=False)
    for ours in (load(real_data), load(root)):
        assert np.array_equal(ours.train_x[:, 0], train.data) and np.array_equal(ours.train_y, train.targets)
        assert np.array_equal(ours.test_x[:, 0], test.data) and np.array_equal(ours.test_y, test.targets)
    assert (len(train), len(test), ours.classes, ours.bits_per_sample) == (60_000, 10_000, 10, 6276)
    assert tuple(train.targets[:12].tolist()) == release.first_labels


def test_addresses_and_checksums_are_those_of_torchvision():
    for release, theirs in ((builtin.MNIST, datasets.MNIST), (builtin.FASHION_MNIST, datasets.FashionMNIST)):
        assert set(theirs.mirrors) & set(release.mirrors)
        assert (
            list(zip((f"{s}.gz" for s in builtin._IDX_STEMS), release.md5s, strict=True)) == theirs.resources
        )
    assert builtin.CIFAR_ARCHIVE.name == datasets.CIFAR10.filename


@pytest.mark.filterwarnings("ignore::Warning:torchvision")  # numpy frowns on the publisher's old pickles
def test_cifar_matches_torchvision(real_data, need, monkeypatch):
    need((real_data / "cifar10/cifar-10-batches-py").is_dir(), "needs CIFAR-10 unpacked")
    monkeypatch.setattr(datasets.cifar, "check_integrity", lambda *_: True)  # a copy may be in another order
    ours = data.cifar10(real_data)
    for x, y, train in ((ours.train_x, ours.train_y, True), (ours.test_x, ours.test_y, False)):
        theirs = datasets.CIFAR10(real_data / "cifar10", train=train)
        assert np.array_equal(x, theirs.data.transpose(0, 3, 1, 2)) and y.tolist() == theirs.targets
    assert np.bincount(ours.train_y).tolist() == [5000] * 10
    assert ours.train_x[::10].mean(axis=(0, 2, 3)) / 255 == pytest.approx([0.491, 0.482, 0.447], abs=0.01)
    assert ours.bits_per_sample == 24_584


def test_modelnet_matches_its_shards(real_data, need):
    need(any((real_data / "modelnet40").rglob("*.h5")), "needs ModelNet40's HDF5 release unpacked")
    ours = data.modelnet40(root=real_data)
    for split, x, y in (("train", ours.train_x, ours.train_y), ("test", ours.test_x, ours.test_y)):
        start = 0
        for shard in sorted((real_data / "modelnet40").rglob(f"ply_data_{split}*.h5")):
            with h5py.File(shard) as file:
                rows = slice(start, start := start + len(file["label"]))
                assert np.array_equal(x[rows], file["data"][:, :1024])
                assert np.array_equal(y[rows], file["label"][:, 0])
        assert start == len(x)
    assert (len(ours.test_y), ours.classes, ours.bits_per_sample) == (2468, 40, 192_008)


def test_real_meshes_stand_as_the_sampled_release_does(shared, real_data):
    """The meshes are z up and the release is y up. Seen from the side, a table's mass is at the top."""

    def skew(clouds):
        centred = clouds - clouds.mean(axis=1, keepdims=True)
        return ((centred**3).mean(axis=1) / centred.std(axis=1) ** 3).mean(axis=0)

    ours, release = data.mesh_folder(shared / "datasets/off_samples"), data.modelnet40(256, real_data)
    for tables in (ours.train_x[ours.train_y == 3], release.test_x[release.test_y == 33]):
        assert skew(tables).argmin() == 1 and skew(tables)[1] < -0.5


@pytest.mark.parametrize("name", ["mnist", "fashion_mnist", "cifar10", "modelnet40"])
def test_docstring_examples_that_need_files(real_data, monkeypatch, name):
    monkeypatch.setenv("CURVEPLAN_DATA", str(real_data))
    text = getattr(data, name).__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, dict(vars(builtin)), name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
