"""r2b2 export, and the Python package's own command."""

import json
import sys

import numpy as np
import onnx
import pytest
import timm
import torch
import torchvision
import transformers
from conftest import Command
from PIL import Image
from skimage import data

import r2b2 as package
from r2b2._export_command import run

PHOTO = Image.fromarray(data.coffee())


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, which has PyTorch loaded already."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def output(words, status=0):
        returned = run([*words.split(), "--json"])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed.err if status else json.loads(printed.out)

    return output


def answer(r2b2, folder):
    PHOTO.save(r2b2.folder / "photo.png")
    return r2b2.json("predict photo.png --model", folder)["predictions"][0]


class Small(torch.nn.Sequential):
    def __init__(self):
        super().__init__(torch.nn.Conv2d(3, 4, 8, 8), torch.nn.Flatten(), torch.nn.Linear(16, 3))


def test_a_checkpoint_gets_its_architecture_and_its_number_of_classes(export, r2b2, tmp_path):
    model = timm.create_model("test_resnet", num_classes=3).eval()
    torch.nn.init.normal_(model.fc.weight)
    wrapped = {f"module.{name}": value for name, value in model.state_dict().items()}
    torch.save({"epoch": 7, "state_dict": wrapped}, "best.pth")
    (tmp_path / "names.txt").write_text("cup\ncat\ncar\n")
    assert "--architecture" in export("best.pth --out m", status=2)
    assert "doesn't fit" in export("best.pth --architecture timm/test_vit --out m", status=2)
    assert not (tmp_path / "m").exists()
    export("best.pth --architecture timm/test_resnet --classes names.txt --out m")
    image = timm.data.create_transform(**timm.data.resolve_model_data_config(model))(PHOTO)
    wanted = model(image[None]).softmax(1)[0].detach().numpy()
    found = answer(r2b2, "m")
    assert np.allclose(found["probabilities"], wanted, atol=2e-3)
    assert found["class"] == ["cup", "cat", "car"][wanted.argmax()]
    assert "exists already" in export("best.pth --architecture timm/test_resnet --out m", status=2)


def test_a_name_of_torchvision_brings_its_pipeline_and_classes(export, r2b2, tmp_path, monkeypatch):
    """Untrained weights stand in torchvision's cache, in place of a download."""
    weights = torchvision.models.SqueezeNet1_1_Weights.DEFAULT
    model = torchvision.models.squeezenet1_1().eval()
    torch.nn.init.normal_(model.classifier[1].weight, std=0.1)
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    (tmp_path / "hub/checkpoints").mkdir(parents=True)
    torch.save(model.state_dict(), tmp_path / "hub/checkpoints" / weights.url.split("/")[-1])
    assert "model.pt2" not in export("torchvision/squeezenet1_1 --no-gradients --out m")["files"]
    wanted = model(weights.transforms()(PHOTO)[None]).softmax(1)[0].detach().numpy()
    found = answer(r2b2, "m")
    assert np.allclose(found["probabilities"], wanted, rtol=0.02, atol=1e-6)
    assert found["class"] == weights.meta["categories"][wanted.argmax()]


def test_a_folder_of_safetensors_is_exported_unless_it_has_no_head(export, r2b2):
    sizes = {"embedding_size": 8, "hidden_sizes": [8], "depths": [1]}
    config = transformers.ResNetConfig(**sizes, id2label={0: "no", 1: "yes"})
    model = transformers.ResNetForImageClassification(config).eval()
    processor = transformers.ConvNextImageProcessor(size=32)
    for folder, saved in (("whole", model), ("headless", model.resnet)):
        saved.save_pretrained(folder)
        processor.save_pretrained(folder)
    assert "no trained classifier" in export("headless --out m", status=2)
    export("whole --out m")
    wanted = model(**processor(PHOTO, return_tensors="pt")).logits.softmax(1)[0].detach().numpy()
    assert np.allclose(answer(r2b2, "m")["probabilities"], wanted, atol=1e-3)
    model.config.problem_type = "multi_label_classification"
    model.save_pretrained("whole")
    assert "multi-label" in export("whole --out n", status=2)
    with pytest.raises(package.InputError, match="multi-label"):
        package.evaluate(model, np.zeros((1, 3, 32, 32)), [0])


def test_a_pickle_runs_only_when_it_is_trusted(export):
    torch.save(Small(), "m.pth")
    assert "--trust-pickle" in export("m.pth --out m", status=2)
    assert "--input-shape" in export("m.pth --trust-pickle --out m", status=2)
    assert export("m.pth --trust-pickle --input-shape 3x16x16 --out m")["difference"] < 1e-6


def test_a_program_keeps_its_fixed_batch_and_its_conventions(export, r2b2, tmp_path):
    model, image = Small().eval(), torch.rand(1, 3, 16, 16)
    torch.export.save(torch.export.export(model, (image,)), "small.pt2")
    (tmp_path / "small.r2b2.yaml").write_text("mean: 0.5\nstd: 0.1\n")
    export("small.pt2 --out m")
    np.save("a.npy", image[0])
    found = r2b2.json("predict a.npy --model m")["predictions"][0]["probabilities"]
    assert np.allclose(found, model((image - 0.5) / 0.1).softmax(1)[0].detach(), atol=1e-5)


def test_a_model_that_fails_the_check_leaves_nothing(tmp_path):
    class Noisy(Small):
        def forward(self, images):
            return super().forward(images + torch.rand_like(images))

    with pytest.raises(package.ModelError, match="from PyTorch's"):
        package.export(Noisy(), tmp_path / "m", input_shape=(3, 16, 16))
    assert not list(tmp_path.iterdir())


def test_the_packages_command_attacks_with_the_gradients_of_the_very_model(tmp_path):
    torch.manual_seed(0)
    model, images = Small(), torch.rand(12, 3, 16, 16)
    labels = model((images - 0.5) / 0.1).argmax(1)
    np.savez(tmp_path / "data.npz", images=images, labels=labels)
    package.export(model, tmp_path / "m", input_shape=(3, 16, 16), mean=[0.5], std=[0.1])
    assert model.training

    # For a linear model, the worst case in the ball is known.
    slopes = torch.autograd.functional.jacobian(model, images[:1])[0].flatten(1) / 0.1
    logits = model((images - 0.5) / 0.1)
    margins = logits.gather(1, labels[:, None]) - logits
    reach = 0.003 * (slopes[labels][:, None] - slopes).abs().sum(2)
    robust = (margins >= reach).all(1).float().mean().item()
    assert 0 < robust < 1

    command = Command(tmp_path, [sys.executable, "-m", "r2b2"])
    words = "evaluate --model m --dataset data.npz --epsilon 0.003 --queries 20 --attack"
    found = command.json(words, "apgd-t --access gradients")
    assert found["verdicts"][-1]["robust_accuracy"] == pytest.approx(robust)
    assert command.json(words, "transfer --surrogate m")["verdicts"][-1]["robust_accuracy"] < 1

    # Where an ONNX operator has no rule, PyTorch's program gives the gradients, if it is the same.
    graph = onnx.load(tmp_path / "m/model.onnx")
    graph.graph.node[-1].output[0] = "plain"
    nodes = ("Asinh", ["plain"], ["bent"]), ("Sinh", ["bent"], ["scores"])
    graph.graph.node.extend(onnx.helper.make_node(*node) for node in nodes)
    onnx.save(graph, tmp_path / "m/model.onnx")
    found = command.json(words, "apgd-t --access gradients")
    assert found["verdicts"][-1]["robust_accuracy"] == pytest.approx(robust)
    other = torch.export.export(Small().eval(), (images[:2],))
    torch.export.save(other, tmp_path / "m/model.pt2")
    assert "answers otherwise" in command.error(words, "apgd --access gradients")
    assert command.json("inspect m/model.pt2")["input_shape"] == "3x16x16"
    assert "tools/run.sh" in command.error("train defender --model m --out kit")


class DarkOrLight(torch.nn.Module):
    """On images that are gray on average, its logits are small and not negative."""

    def forward(self, images):
        mean = images.mean((1, 2, 3))
        return torch.stack([(-mean).relu(), mean.relu()], 1)


def test_small_logits_are_not_taken_for_probabilities(tmp_path):
    found = package.export(DarkOrLight(), tmp_path / "small", input_shape=(3, 8, 8))
    assert found["difference"] < 1e-4


class Unclear(torch.nn.Module):
    def forward(self, images):
        shares = images.mean((2, 3)).softmax(1)
        return 0.6 * shares, 1 + shares


def test_export_asks_for_what_is_unclear_and_stores_the_answer(r2b2, tmp_path):
    def export(**answers):
        return package.export(Unclear(), tmp_path / "m", input_shape=(3, 8, 8), **answers)

    with pytest.raises(package.InputError, match="--output-key"):
        export()
    with pytest.raises(package.InputError, match="--outputs"):
        export(output_key="0")
    export(output_key="0", outputs="probabilities")
    assert r2b2.json("inspect m")["outputs"] == "probabilities"
