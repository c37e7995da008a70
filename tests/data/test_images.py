import io

import numpy as np
import pytest
from curveplan.data import DatasetError, DatasetUnavailable, image_folder
from PIL import Image

COLOUR = np.random.default_rng(0).integers(256, size=(4, 6, 3), dtype=np.uint8)
GREY = COLOUR[..., 0]


def encoded(pixels, kind="PNG", **options):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    image.save(content := io.BytesIO(), kind, **options)
    return content.getvalue()


@pytest.fixture
def load(files, tmp_path):
    """Loads a folder of one-pixel images, each as bright as its place in `names`."""

    def write_and_load(names, **others):
        images = {name: encoded(np.uint8([[at]])) for at, name in enumerate(names.split())}
        data = image_folder(files.write(tmp_path / "pets", images | others))
        return [
            list(zip(x.ravel().tolist(), y.tolist(), strict=True))
            for x, y in ((data.train_x, data.train_y), (data.test_x, data.test_y))
        ]

    return write_and_load


@pytest.fixture
def read(files, tmp_path):
    def read_one(content, **settings):
        files.write(tmp_path / "one", {f"{name}/{n}.png": content for name in "ab" for n in "12"})
        return image_folder(tmp_path / "one", **settings).train_x[0].transpose(1, 2, 0).squeeze()

    return read_one


def test_a_folder_matches_torchvision(files, tmp_path):
    from torchvision import datasets, transforms

    rng, contents = np.random.default_rng(0), {}
    for at, (kind, mode) in enumerate([("png", "RGB"), ("jpeg", "CMYK"), ("bmp", "P"), ("tiff", "L")] * 6):
        image = Image.fromarray(rng.integers(256, size=(9 + at, 20, 3), dtype=np.uint8)).convert(mode)
        contents[f"{'train' if at < 18 else 'test'}/{'abc'[at % 3]}/{at}.{kind}"] = encoded(image, kind)
    ours = image_folder(files.write(tmp_path / "set", contents), size=[8, 12])
    resize = transforms.Compose([transforms.Resize((8, 12)), transforms.PILToTensor()])
    for split, x, y in (("train", ours.train_x, ours.train_y), ("test", ours.test_x, ours.test_y)):
        theirs = datasets.ImageFolder(tmp_path / "set" / split, resize)
        np.testing.assert_array_equal(x, np.stack([image for image, _ in theirs]), strict=True)
        assert y.tolist() == theirs.targets
    assert ours.bits_per_sample == 3 * 8 * 12 * 8 + 2


@pytest.mark.parametrize(
    "names",
    [
        "train/a/1.png train/b/1.png test/b/1.png",
        "a/train/1.png b/train/1.png b/test/1.png",
        "Training/a/day1/1.PNG Training/b/day2/1.png Validation/b/1.png",
        "pets/train/a/1.png pets/train/b/1.png pets/val/b/1.png",
        "train/a/1.png train/é/1.png test/e\u0301/1.png",
    ],
)
def test_layouts_with_a_split(load, names, capsys):
    assert load(names) == [[(0, 0), (1, 1)], [(2, 1)]]
    assert capsys.readouterr().err == ""


def test_a_class_may_be_called_train(load):
    train, test = load("car/1.png car/2.png train/1.png train/2.png")
    assert sorted(train + test) == [(0, 0), (1, 0), (2, 1), (3, 1)] and len(test) == 2


def test_what_operating_systems_leave_is_no_class_and_no_sample(load, capsys):
    clutter = (".DS_Store", "__MACOSX/a/._1.png", ".ipynb_checkpoints/1.png", "a/._1.png", "b/Thumbs.db")
    train, test = load("a/1.png a/2.png b/1.png b/2.png", **dict.fromkeys(clutter, b"\0"))
    assert sorted(train + test) == [(0, 0), (1, 0), (2, 1), (3, 1)]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("extra", ["train/a/2.heic", "train/loose.png", "loose.png", "val/a/1.png"])
def test_no_file_is_left_out_without_a_word(load, tmp_path, capsys, extra):
    assert load(f"train/a/1.png train/b/1.png test/b/1.png {extra}") == [[(0, 0), (1, 1)], [(2, 1)]]
    assert f"Not using 1 file(s), such as {tmp_path / 'pets' / extra}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("1.png 2.png", "has no subfolders"),
        ("a/1.png a/2.png", "has 1 class"),
        ("a/1.png b/1.txt", r"b has no .*\.png"),
        ("a/train/1.png a/test/1.png b/1.png", "b has no train folder"),
        ("train/cat/1.png train/dog/1.png test/Cat2/1.png", "'Cat2' has test samples but no training"),
    ],
)
def test_bad_layouts_are_refused(load, names, message):
    with pytest.raises(DatasetError, match=message):
        load(names)


def test_a_missing_folder_and_a_loop_of_links(load, tmp_path):
    with pytest.raises(DatasetUnavailable, match="correct the path"):
        image_folder(tmp_path / "pets")
    (tmp_path / "pets/a").mkdir(parents=True)
    (tmp_path / "pets/a/again").symlink_to(tmp_path / "pets/a")
    with pytest.raises(DatasetError, match="again links back"):
        load("a/1.png b/1.png")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (encoded(GREY), r"is \(4, 6\) pixels .* set size"),
        (encoded(COLOUR)[:60], "repair or remove"),
        (b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 1 1\n", "cannot identify"),
        (encoded(GREY.astype(np.float32), "TIFF"), "more than 16 bits"),
        (encoded(GREY.astype(np.int32), "TIFF"), "more than 16 bits"),
    ],
    ids=range(5),
)
def test_an_image_at_fault_is_named(load, content, message):
    with pytest.raises(DatasetError, match=rf"odd\.png.*{message}"):
        load("a/1.png a/2.png b/1.png", **{"b/odd.png": content})


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM"])
def test_sixteen_bits_are_scaled_and_not_clipped(read, kind):
    np.testing.assert_array_equal(read(encoded(GREY.astype(np.uint16) * 257, kind)), GREY)


@pytest.mark.parametrize("kind", ["GIF", "WEBP", "PPM"])
def test_further_formats_are_told_by_their_content(read, kind):
    np.testing.assert_array_equal(read(encoded(COLOUR, kind, lossless=True)), COLOUR)


def test_a_photograph_is_turned_upright(read):
    (exif := Image.Exif())[0x0112] = 6
    np.testing.assert_array_equal(read(encoded(COLOUR, exif=exif)), np.rot90(COLOUR, -1))


def test_transparency_is_white(read):
    alpha = np.where(GREY > 128, 255, 0).astype(np.uint8)
    expected = np.where(alpha[..., None], COLOUR, 255)
    np.testing.assert_array_equal(read(encoded(np.dstack([COLOUR, alpha]))), expected)


def test_channels_can_be_chosen(read):
    np.testing.assert_array_equal(read(encoded(GREY), channels=3), np.dstack([GREY] * 3))
    np.testing.assert_allclose(read(encoded(COLOUR), channels=1), COLOUR @ [0.299, 0.587, 0.114], atol=0.51)


@pytest.mark.parametrize("setting", [{"size": 0}, {"size": "32x32"}, {"size": [3, 8, 8]}, {"channels": 2}])
def test_bad_settings_are_named(read, setting):
    with pytest.raises(DatasetError, match=f"^{next(iter(setting))} must be"):
        read(encoded(GREY), **setting)


@pytest.mark.parametrize("folders", [("images/train", "labels/train"), ("train/images", "train/labels")])
def test_a_detection_data_set_is_pointed_to_fit(tmp_path, folders):
    for folder in folders:
        (tmp_path / folder).mkdir(parents=True)
    with pytest.raises(DatasetError, match=r"detection data set.*curveplan fit"):
        image_folder(tmp_path)
