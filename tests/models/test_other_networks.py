"""Networks that are not ours: a user's own, torchvision's and timm's."""

from collections import namedtuple
from functools import partial

import numpy as np
import pytest
import torch
from curveplan.models import CNN, NetworkClassifier, PointNet
from torch import nn
from torchvision import models

X = np.random.default_rng(0).integers(0, 256, (6, 3, 8, 8), np.uint8)
Y = np.arange(6) % 3
Outputs = namedtuple("Outputs", ["features", "logits"])


class Tutorial(nn.Module):
    def __init__(self, wrap=lambda logits, features: logits):
        super().__init__()
        self.convolution, self.head, self.wrap = nn.Conv2d(3, 4, 3), nn.Linear(144, 3), wrap

    def forward(self, images):
        features = self.convolution(images).view(-1, 144)
        return self.wrap(self.head(features), features)


def fitted(network, x=X, **settings):
    usual = {"steps": 1, "device": "cpu", "precision": "fp32", "random_state": 0}
    return NetworkClassifier(network, **usual | settings).fit(x, Y)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda logits, features: logits,
        lambda logits, features: (logits, features),
        lambda logits, features: [logits, None, features],
        lambda logits, features: Outputs(features, logits),
        lambda logits, features: {"features": features, "logits": logits},
    ],
)
def test_a_module_may_call_view_and_wrap_its_logits(wrap):
    assert fitted(partial(Tutorial, wrap), steps=30, learning_rate=0.01).score(X, Y) == 1


def test_a_module_that_takes_channels_last_gets_them():
    assert fitted(partial(CNN, channels=3, image_size=8)).layout_ == torch.channels_last


def test_batch_norm_on_one_sample_names_a_setting_that_works():
    clouds = np.random.default_rng(0).normal(size=(6, 8, 3))
    with pytest.raises(ValueError, match="set batch_size to 2"):
        fitted(PointNet, clouds, batch_size=1)
    assert len(fitted(PointNet, clouds, batch_size=2).predict(clouds)) == 6


@pytest.mark.parametrize("build", [partial(models.googlenet, init_weights=False), models.shufflenet_v2_x0_5])
def test_torchvisions_classifiers_train_on_small_grey_images(build):
    model = fitted(build, X[:, :1], image_size=16)
    assert model.predict_proba(X[:1, :1]).shape == (1, 3)


def test_images_that_are_too_small_name_a_setting_that_works():
    with pytest.raises(ValueError, match="set image_size, for most to 224"):
        fitted(models.squeezenet1_1)
    assert len(fitted(models.squeezenet1_1, image_size=224, batch_size=2).predict(X[:1])) == 1


def seen_by(layer, model, images):
    seen = []
    layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    model.predict(images)
    return seen[0]


@pytest.mark.parametrize("name", ["squeezenet1_1", "shufflenet_v2_x0_5"])
def test_torchvisions_weights_from_its_cache_get_a_new_head_and_their_own_inputs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setattr(torch.hub, "download_url_to_file", lambda *_, **__: pytest.fail("it downloads"))
    weights, stored = models.get_model_weights(name).DEFAULT, models.get_model(name)
    (tmp_path / "hub/checkpoints").mkdir(parents=True)
    torch.save(stored.state_dict(), tmp_path / "hub/checkpoints" / weights.url.rpartition("/")[2])
    build = partial(getattr(models, name), weights="DEFAULT")
    first, second = (fitted(build, learning_rate=0, batch_size=2, random_state=seed) for seed in (1, 2))

    *body, head, _ = first.network_.parameters()
    *other_body, other_head, _ = second.network_.parameters()
    for ours, others, trained in zip(body, other_body, list(stored.parameters())[:-2], strict=True):
        assert torch.equal(ours, trained) and torch.equal(others, trained)
    assert len(head) == 3 and not torch.equal(head, other_head)
    plain = np.full((1, 3, 8, 8), 200, np.uint8)
    torch.testing.assert_close(
        seen_by(first.network_[1], first, plain), weights.transforms()(torch.tensor(plain))
    )
    with pytest.raises(ValueError, match="remove standardize"):
        fitted(build, standardize=True)
    with pytest.raises(ValueError, match="one of IMAGENET1K_V1, DEFAULT"):
        fitted(partial(build, weights="default"))


def test_timms_weights_get_a_new_head_and_their_own_inputs(tmp_path):
    timm = pytest.importorskip("timm")
    stored = timm.create_model("test_resnet")
    torch.save(stored.state_dict(), tmp_path / "weights.pth")
    source = {"file": str(tmp_path / "weights.pth"), "mean": (0.5,) * 3, "std": (0.25,) * 3}
    build = partial(timm.create_model, "test_resnet", pretrained=True, pretrained_cfg_overlay=source)
    model = fitted(build, learning_rate=0, image_size=32)
    assert torch.equal(next(model.network_.parameters()), next(stored.parameters()))
    assert model.network_[1].get_classifier().out_features == 3
    seen = seen_by(model.network_[1], model, np.full((1, 1, 8, 8), 255, np.uint8))
    torch.testing.assert_close(seen, torch.full((1, 3, 32, 32), 2.0))


def test_a_librarys_network_that_was_built_for_other_classes_is_pointed_out():
    with pytest.warns(UserWarning, match="_partial_"):
        fitted(models.shufflenet_v2_x0_5())
