import gzip
import io
import pickle
import struct
import tarfile
import threading
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import h5py
import numpy as np
import pytest
from curveplan.data import meshes


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    """An empty data folder, so that no test reads or fills the user's own."""
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "root"))
    monkeypatch.setattr(meshes, "user_cache", lambda: tmp_path / "cache")
    return tmp_path / "root"


class Files:
    """Small files in the publishers' formats. Their pixels and points are noise."""

    BATCHES = (*(f"data_batch_{number}" for number in range(1, 6)), "test_batch")
    TETRAHEDRON = b"OFF\n4 4 0\n0 0 0\n1 0 0\n0 2 0\n0 0 3\n3 0 2 1\n3 0 1 3\n3 0 3 2\n3 1 2 3\n"

    def __init__(self):
        rng = np.random.default_rng(0)
        self.grey = rng.integers(256, size=(18, 1, 28, 28), dtype=np.uint8)
        self.colour = rng.integers(256, size=(18, 3, 32, 32), dtype=np.uint8)
        self.clouds = rng.uniform(-0.5, 0.5, (18, 16, 3)).astype(np.float32)
        self.labels = rng.integers(10, size=18, dtype=np.uint8)

    def check(self, data, x):
        """`data` is the first 15 of `x` for training, and the last 3 for testing."""
        labels = self.labels.astype(np.int64)
        expected = (x[:15], labels[:15], x[15:], labels[15:])
        for actual, wanted in zip(
            (data.train_x, data.train_y, data.test_x, data.test_y), expected, strict=True
        ):
            np.testing.assert_array_equal(actual, wanted, strict=True)
            assert actual.flags.writeable and actual.flags.c_contiguous  # as torch needs

    @staticmethod
    def write(folder, contents):
        for name, content in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder

    @staticmethod
    def idx(array):
        return struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape) + array.tobytes()

    def mnist(self, suffix=".gz", pack=gzip.compress):
        return {
            f"{split}-{kind}-ubyte{suffix}": pack(self.idx(array[rows]))
            for split, rows in (("train", slice(15)), ("t10k", slice(15, None)))
            for kind, array in (("images-idx3", self.grey[:, 0]), ("labels-idx1", self.labels))
        }

    def cifar(self):
        parts = zip(self.BATCHES, self.colour.reshape(6, 3, 3072), self.labels.reshape(6, 3), strict=True)
        return {name: pickle.dumps({"data": x, "labels": y.tolist()}, protocol=4) for name, x, y in parts}

    @staticmethod
    def hdf5(**arrays):
        with h5py.File(content := io.BytesIO(), "w") as file:
            file.update(arrays)
        return content.getvalue()

    def modelnet(self):
        shards = {"train1.h5": slice(10), "train0.h5": slice(10, 15), "test0.h5": slice(15, None)}
        return {
            "train_files.txt": b"data/modelnet40_ply_hdf5_2048/train1.h5\r\ndata/x/train0.h5\r\n\r\n",
            "test_files.txt": b"data/modelnet40_ply_hdf5_2048/test0.h5",
            **{
                name: self.hdf5(data=self.clouds[r], label=self.labels[r, None]) for name, r in shards.items()
            },
        }

    def modelnet_meshes(self):
        return {f"c{c:02}/{split}/a.off": self.TETRAHEDRON for c in range(40) for split in ("train", "test")}

    @staticmethod
    def tar(contents, mode="w:gz"):
        with tarfile.open(fileobj=(packed := io.BytesIO()), mode=mode) as archive:
            for name, content in contents.items():
                member = tarfile.TarInfo(str(Path("cifar-10-batches-py", name)))
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
        return packed.getvalue()

    @staticmethod
    def zip(contents, prefix=""):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, content in contents.items():
                archive.writestr(prefix + name, content)
        return packed.getvalue()


@pytest.fixture(scope="session")
def files():
    return Files()


@pytest.fixture
def trap(tmp_path):
    """An object whose pickle, if run, makes a file. The test fails if that file appears."""
    sprung = tmp_path / "sprung"

    class Trap:
        def __reduce__(self):
            return open, (str(sprung), "w")

    yield Trap()
    assert not sprung.exists()


class Mirror(BaseHTTPRequestHandler):
    """Answers /BEHAVIOUR/NAME with the server's `contents[NAME]`, well or badly."""

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.user_agent = self.headers["User-Agent"]
        _, behaviour, name = self.path.split("/")
        content = self.server.contents.get(name)
        if behaviour == "gone" or content is None:
            return self.send_error(404)
        if behaviour == "silent":
            return self.server.closing.wait()
        if behaviour == "portal":
            content = b"<html>Please sign in</html>"
        self.send_response(302 if behaviour == "moved" else 200)
        self.send_header("Location", f"/good/{name}")
        if behaviour != "unsized":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(content[: len(content) // 2] if behaviour in ("cut", "stalls") else content)
        return behaviour == "stalls" and self.server.closing.wait()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """A loopback server. Downloads are allowed, and from it alone."""
    import requests

    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.contents, server.requests, server.closing = {}, [], threading.Event()
        server.host = f"127.0.0.1:{server.server_port}"
        server.mirrors = lambda *behaviours: tuple(f"http://{server.host}/{name}/" for name in behaviours)
        send = requests.Session.send

        def send_to_server_only(session, request, **options):
            assert request.url.split("/")[2] == server.host
            return send(session, request, **options | {"proxies": {}})

        monkeypatch.setattr(requests.Session, "send", send_to_server_only)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("CURVEPLAN_OFFLINE", "0")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
