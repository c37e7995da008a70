import random
import re

import numpy as np
import pytest
import trimesh
from curveplan.data import DatasetError, mesh_folder, meshes
from curveplan.data.meshes import read_mesh, sample_surface

BOX = trimesh.creation.box((1, 2, 4))
NAMES = ("train/a/1", "train/b/1", "test/a/1")


def exported(mesh, kind, **options):
    content = mesh.export(file_type=kind, **options)
    return content.encode() if isinstance(content, str) else content


@pytest.fixture
def cloud(files, tmp_path):
    def load(content, suffix=".off", points=64, **settings):
        folder = files.write(tmp_path / suffix[1:], {name + suffix: content for name in NAMES})
        return mesh_folder(folder, points, **settings).train_x[0]

    return load


@pytest.mark.parametrize(
    "change",
    [
        lambda off: off.replace(b"OFF\n", b"OFF"),
        lambda off: off.replace(b"OFF\n", b"OFF "),
        lambda off: b"# a comment\n" + off.replace(b"\n", b" # note\n\n"),
        lambda off: b"\xef\xbb\xbf" + off.replace(b"\n", b"\r\n").replace(b" ", b"\t"),
        lambda off: b"C" + re.sub(rb"(?m)^(?!4 4)\d.*", rb"\g<0> 0.5 0.5 0.5 1", off),
    ],
)
def test_off_files_as_they_are_found(files, change):
    vertices, triangles = read_mesh(change(files.TETRAHEDRON), ".off")
    assert vertices.tolist() == [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]]
    assert triangles.tolist() == [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]


def test_polygons_become_triangles():
    square = b"OFF\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3 255 0 0\n"
    assert read_mesh(square, ".off")[1].tolist() == [[0, 1, 2], [0, 2, 3]]


def test_real_meshes_match_trimesh(shared):
    paths = sorted((shared / "datasets/off_samples").rglob("*.off"))
    assert sum(not path.read_bytes().startswith((b"OFF\n", b"OFF\r")) for path in paths) == 3
    for path in paths:
        theirs = trimesh.load_mesh(path, process=False)
        vertices, triangles = read_mesh(path.read_bytes(), ".off")
        assert np.array_equal(vertices, theirs.vertices) and np.array_equal(triangles, theirs.faces)
        size = np.ptp(theirs.triangles, axis=(0, 1))
        centre = (theirs.centroid - theirs.triangles.min(axis=(0, 1)) - size / 2) / (size.max() / 2)
        np.testing.assert_allclose(
            sample_surface(vertices, triangles, 20_000, 0).mean(axis=0), centre, atol=0.02
        )


def test_a_folder_of_real_meshes(shared):
    data = mesh_folder(shared / "datasets/off_samples")
    assert (data.train_y.tolist(), data.test_y.tolist()) == ([0, 0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 2, 3])
    assert (data.train_x.shape, data.train_x.dtype) == ((9, 1024, 3), np.float32)
    np.testing.assert_allclose(np.linalg.norm(data.train_x, axis=2).max(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(data.train_x.mean(axis=1), 0, atol=1e-6)
    assert data.bits_per_sample == 1024 * 3 * 32 + 2


@pytest.mark.parametrize("kind", ["off", "obj", "ply", "stl", "glb"])
def test_each_side_of_a_box_gets_points_by_its_area(cloud, kind):
    points = cloud(exported(BOX, kind), f".{kind}", 20_000, up="y")
    low, high = points.min(axis=0), points.max(axis=0)
    on_side = np.isclose(points, low, atol=1e-6) | np.isclose(points, high, atol=1e-6)
    assert on_side.any(axis=1).all()
    np.testing.assert_allclose(on_side.mean(axis=0), np.array([8, 4, 2]) / 14, atol=0.015)


def test_points_are_uniform_within_a_triangle_and_avoid_faces_of_no_area():
    vertices = np.array([[-1, -1, 0], [1, -1, 0], [-1, 1, 0], [0, 0, 1], [0, 0, -1]], float)
    x, y, z = sample_surface(vertices, np.array([[3, 4, 4], [0, 1, 2], [3, 3, 3]]), 20_000, 0).T
    assert (z == 0).all() and (x + y <= 0).all()
    assert [(x > 0).mean(), (y > 0).mean(), (x + y < -1).mean()] == pytest.approx([0.25] * 3, abs=0.015)


@pytest.mark.parametrize(("scale", "shift"), [(1e11, 0), (1, 1e11), (1e-20, 0), (1e300, 0)])
def test_the_units_of_a_mesh_do_not_matter(scale, shift):
    vertices, triangles = np.array(BOX.vertices), np.array(BOX.faces)
    moved = sample_surface(vertices * scale + shift, triangles, 100, 0)
    np.testing.assert_allclose(moved, sample_surface(vertices, triangles, 100, 0), atol=1e-9)


@pytest.mark.parametrize(("up", "height"), [("x", 1), ("y", 2), ("z", 4)])
def test_the_up_axis_becomes_y(cloud, up, height):
    size = np.ptp(cloud(exported(BOX, "off"), up=up), axis=0)
    assert size[1] / size.min() == pytest.approx(height, rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"OFF", b"ply", "does not start with OFF"),
        (b"4 4 0", b"four", "numbers of vertices and faces"),
        (b"3 1 2 3\n", b"", "ends before"),
        (b"4 4 0", b"4000000000 4 0", "ends before"),
        (b"4 4 0", b"4 0 0", "no faces"),
        (b"3 1 2 3", b"3 1 2 4", "vertex that does not exist"),
        (b"3 1 2 3", b"3 1 2 -1", "vertex that does not exist"),
        (b"3 1 2 3", b"4 1 2 3", "3 of its 4 corners"),
        (b"0 2 0", b"0 nan 0", "not finite"),
        (b"0 2 0\n0 0 3", b"2 0 0\n3 0 0", "no area"),
    ],
)
def test_a_bad_mesh_is_named(cloud, files, old, new, message):
    with pytest.raises(DatasetError, match=rf"1\.off: .*{message}"):
        cloud(files.TETRAHEDRON.replace(old, new))


@pytest.mark.parametrize(
    ("kind", "options"),
    [("ply", {}), ("ply", {"encoding": "ascii"}), ("stl", {}), ("stl_ascii", {}), ("glb", {})],
)
def test_a_cut_off_mesh_is_not_read_as_a_smaller_one(cloud, kind, options):
    with pytest.raises(DatasetError, match="repair or remove"):
        cloud(exported(BOX, kind, **options)[:-40], f".{kind[:3]}")


def test_damaged_off_files_give_a_sound_cloud_or_a_message(cloud, files):
    rng, outcomes = random.Random(0), set()
    for _ in range(100):
        content = bytearray(files.TETRAHEDRON)
        at = rng.randrange(len(content))
        content[at : at + rng.randrange(3)] = rng.choice(
            [b"", b"\n", b"-", b"9" * 30, b"e999", b"#", b"\xff"]
        )
        try:
            assert np.linalg.norm(cloud(bytes(content)), axis=1).max() == pytest.approx(1), content
            outcomes.add("read")
        except DatasetError as error:
            assert "1.off" in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.fixture
def sampled(monkeypatch):
    """The contents of the meshes that were parsed."""
    seen = []
    monkeypatch.setattr(meshes, "read_mesh", lambda *file: seen.append(file[0]) or read_mesh(*file))
    return seen


@pytest.fixture
def folder(files, tmp_path):
    return files.write(tmp_path / "parts", {f"{name}.off": files.TETRAHEDRON for name in NAMES})


def test_only_new_or_changed_meshes_are_sampled(folder, sampled):
    first = mesh_folder(folder, 8)
    np.testing.assert_array_equal(mesh_folder(folder, 8).train_x, first.train_x, strict=True)
    assert len(sampled) == 3
    (folder / "train/b/1.off").write_bytes(exported(BOX, "off"))
    assert (mesh_folder(folder, 8).train_x == first.train_x).all(axis=(1, 2)).tolist() == [True, False]
    assert len(sampled) == 4
    assert mesh_folder(folder, 9).train_x.shape == (2, 9, 3)


def test_a_bad_mesh_does_not_cost_the_work_on_the_others(folder, sampled, files):
    (folder / "test/a/1.off").write_bytes(b"")
    with pytest.raises(DatasetError):
        mesh_folder(folder, 8)
    sampled.clear()
    (folder / "test/a/1.off").write_bytes(files.TETRAHEDRON)
    mesh_folder(folder, 8)
    assert len(sampled) == 1


def test_a_damaged_cache_or_a_moved_folder_gives_the_same_clouds(folder, root):
    expected = mesh_folder(folder, 8).train_x
    (cache,) = (root / "sampled_meshes").iterdir()
    cache.write_bytes(cache.read_bytes()[:-30])
    np.testing.assert_array_equal(mesh_folder(folder, 8).train_x, expected)
    np.testing.assert_array_equal(mesh_folder(folder.rename(root / "moved"), 8).train_x, expected)


def test_the_users_cache_serves_when_the_data_folder_cannot_be_written(folder, root, sampled):
    root.write_text("a file")
    for _ in range(2):
        mesh_folder(folder, 8)
    assert len(sampled) == 3
