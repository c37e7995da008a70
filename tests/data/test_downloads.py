import hashlib
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from curveplan import data
from curveplan.data import DatasetUnavailable, builtin, download, progress
from curveplan.data.download import RemoteFile, fetch

CONTENT = bytes(range(256)) * 512


def checksum(content):
    return "sha256:" + hashlib.sha256(content).hexdigest()


@pytest.fixture
def remote(server):
    server.contents["set.bin"] = CONTENT
    return lambda *behaviours: RemoteFile("set.bin", server.mirrors(*behaviours), checksum(CONTENT))


def kept(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


@pytest.mark.parametrize("behaviour", ["good", "moved", "unsized"])
def test_a_file_is_downloaded_once(server, remote, root, behaviour):
    for _ in range(2):
        fetch("Set", [remote(behaviour, "gone")], root)
    assert kept(root) == {"set.bin": CONTENT}
    assert len(server.requests) == 1 + (behaviour == "moved")


@pytest.mark.parametrize(
    ("behaviour", "reason"),
    [
        ("gone", "status 404"),
        ("portal", "wrong checksum"),
        ("cut", "connection broke"),
        ("silent", "no answer"),
        ("stalls", "no answer"),
    ],
)
def test_a_bad_mirror_leaves_nothing_and_the_next_is_tried(
    server, remote, root, monkeypatch, behaviour, reason
):
    if reason == "no answer":
        monkeypatch.setattr(download, "TIMEOUT_S", 0.5)
    with pytest.raises(DatasetUnavailable, match=reason) as caught:
        fetch("Set", [remote(behaviour)], root)
    assert f"Put the following in {root}" in str(caught.value)
    assert remote(behaviour).urls[0] in str(caught.value)
    assert kept(root) == {}
    fetch("Set", [remote(behaviour, "good")], root)
    assert kept(root) == {"set.bin": CONTENT}


def test_a_download_names_this_program_and_not_its_library(server, remote, root):
    fetch("Set", [remote("moved")], root)
    assert re.fullmatch(r"curveplan/\d[\w.]+", server.user_agent)


def test_no_address_names_a_branch_of_the_third_partys_copy():
    assert re.search(r"/resolve/[0-9a-f]{40}/", builtin.HDF5_ARCHIVE.urls[0])


def test_a_failed_handshake_names_the_setting(server, remote, root, monkeypatch):
    import requests

    def refuse(*_, **__):
        raise requests.exceptions.SSLError("certificate verify failed")

    monkeypatch.setattr(requests.Session, "send", refuse)
    with pytest.raises(DatasetUnavailable, match="REQUESTS_CA_BUNDLE"):
        fetch("Set", [remote("good")], root)


def test_a_host_that_only_trickles_is_given_up(remote, root, monkeypatch):
    monkeypatch.setattr(progress.Progress, "elapsed_s", 1000.0)
    with pytest.raises(DatasetUnavailable, match="too slow"):
        fetch("Set", [remote("good")], root)


def test_an_interrupted_download_is_never_taken_for_the_file(remote, root, monkeypatch):
    def interrupt(*_):
        assert not (root / "set.bin").exists()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Progress, "update", interrupt)
        fetch("Set", [remote("good")], root)
    assert kept(root) == {}
    (root / ".set.bin.part").write_bytes(b"left by a killed process" * 10_000)
    fetch("Set", [remote("good")], root)
    assert kept(root) == {"set.bin": CONTENT}


def test_runs_that_start_together_share_one_download(server, remote, root):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fetch("Set", [remote("good")], root), range(4)))
    assert (kept(root), len(server.requests)) == ({"set.bin": CONTENT}, 1)


def test_progress_goes_to_standard_error(remote, root, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    fetch("Set", [remote("good")], root)
    out, err = capsys.readouterr()
    assert out == "" and "Downloading Set: set.bin from 127.0.0.1" in err
    assert re.findall(r"(\d+)%, about \d+ s left", err) == ["12", "25", "38", "50", "62", "75", "88", "100"]


@pytest.mark.parametrize("value", ["1", "true", " YES "])
def test_offline_asks_no_host_and_writes_nothing(server, remote, root, monkeypatch, value):
    monkeypatch.setenv("CURVEPLAN_OFFLINE", value)
    with pytest.raises(FileNotFoundError, match="CURVEPLAN_OFFLINE"):
        fetch("Set", [remote("good")], root)
    assert server.requests == [] and not root.exists()


def test_a_folder_that_cannot_be_made_is_reported(remote, root):
    root.write_text("a file")
    with pytest.raises(DatasetUnavailable, match="downloading it failed"):
        fetch("Set", [remote("good")], root / "set")


def test_mnist_fetches_only_what_is_missing(server, files, root, monkeypatch):
    server.contents = files.mnist()
    md5s = tuple(hashlib.md5(content).hexdigest() for content in server.contents.values())
    monkeypatch.setattr(builtin, "MNIST", replace(builtin.MNIST, mirrors=server.mirrors("good"), md5s=md5s))
    *in_place, missing = server.contents
    files.write(root / "mnist", {name: server.contents[name] for name in in_place})
    files.check(data.mnist(), files.grey)
    assert server.requests == [f"/good/{missing}"]


def test_cifar_is_downloaded_and_read(server, files, monkeypatch):
    content = server.contents[builtin.CIFAR_ARCHIVE.name] = files.tar(files.cifar())
    archive = replace(
        builtin.CIFAR_ARCHIVE, mirrors=server.mirrors("gone", "good"), checksum=checksum(content)
    )
    monkeypatch.setattr(builtin, "CIFAR_ARCHIVE", archive)
    for _ in range(2):
        files.check(data.cifar10(), files.colour)
    assert len(server.requests) == 2


@pytest.fixture
def modelnet_mirrors(server, files, monkeypatch):
    hdf5, mesh = builtin.HDF5_ARCHIVE, builtin.MESH_ARCHIVE
    server.contents[hdf5.name] = files.zip(files.modelnet(), "modelnet40_ply_hdf5_2048/")
    server.contents[mesh.name] = files.zip(files.modelnet_meshes(), "ModelNet40/")
    hdf5 = replace(hdf5, checksum=checksum(server.contents[hdf5.name]))

    def use(of_hdf5, of_meshes):
        monkeypatch.setattr(builtin, "HDF5_ARCHIVE", replace(hdf5, mirrors=server.mirrors(of_hdf5)))
        monkeypatch.setattr(builtin, "MESH_ARCHIVE", replace(mesh, mirrors=server.mirrors(of_meshes)))

    return use


def test_modelnet_prefers_the_sampled_release(modelnet_mirrors, files):
    modelnet_mirrors("good", "good")
    files.check(data.modelnet40(16), files.clouds)


def test_modelnet_falls_back_on_the_meshes_and_checks_their_zip(modelnet_mirrors, root):
    modelnet_mirrors("gone", "portal")
    with pytest.raises(DatasetUnavailable, match=r"(?s)status 404.*damaged archive"):
        data.modelnet40(16)
    assert kept(root / "modelnet40") == {}
    modelnet_mirrors("gone", "good")
    assert data.modelnet40(16).train_x.shape == (40, 16, 3)
