"""Gradients of ONNX files, beside PyTorch's own, for small forms of real architectures."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest
import timm
import torch
import torchvision
from onnx import helper
from onnxruntime import quantization
from test_onnx import IMAGES, LABELS, linear_model

SMALL = {
    "densenet": lambda: torchvision.models.DenseNet(8, (2, 2), 16, num_classes=10),
    "efficientnet": lambda: timm.create_model("test_efficientnet", num_classes=10),
    "convnext": lambda: timm.create_model("test_convnext", num_classes=10, ls_init_value=0.5),
    "swin": lambda: torchvision.models.SwinTransformer([4, 4], 16, [2, 1], [2, 2], [4, 4]),
    "vit": lambda: timm.create_model("test_vit", num_classes=10, img_size=64, depth=2),
}


def our_gradient(file):
    worker = Path(os.environ["R2B2"]).with_name("r2b2_bench")
    problem = json.dumps({"onnx": str(file)})
    subprocess.run([worker, "gradient"], input=problem, text=True, check=True, capture_output=True)
    return np.load(file.with_name("gradient.npy")).ravel()


@pytest.mark.parametrize("name, opset", [*((name, 23) for name in SMALL), ("vit", 18)])
def test_a_gradient_is_pytorchs(tmp_path, name, opset):
    torch.manual_seed(0)
    model, image = SMALL[name]().eval(), torch.rand(1, 3, 64, 64, requires_grad=True)
    (expected,) = torch.autograd.grad(model(image).log_softmax(1)[0, 0], image)
    np.save(tmp_path / "image.npy", image.detach().numpy())
    torch.onnx.export(model, (image,), tmp_path / "m.onnx", opset_version=opset, verbose=False)
    error = our_gradient(tmp_path / "m.onnx") - expected.numpy().ravel()
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(expected)


@pytest.fixture
def white_box(r2b2, tmp_path):
    np.savez(tmp_path / "data.npz", images=IMAGES, labels=LABELS)
    words = "evaluate --model m.onnx --dataset data.npz --epsilon 0.3 --access gradients"
    return lambda *more, status=0: r2b2.json(words, *more, status=status)


@pytest.mark.parametrize("output", ["soft", "label"])
def test_a_last_step_hides_no_gradient(white_box, tmp_path, output):
    onnx.save(linear_model(outputs=[output]), tmp_path / "m.onnx")
    (tmp_path / "names.txt").write_text("0\n1\n2\n3\n")
    summary = white_box("--attack fgsm --classes names.txt --input-range 40 --mean 19.5")
    assert summary["cells"][0]["fooled"] == len(IMAGES)


def test_a_quantized_file_falls_as_the_float_one_does(white_box, tmp_path):
    onnx.save(linear_model(), tmp_path / "float.onnx")
    quantization.quantize_dynamic(tmp_path / "float.onnx", tmp_path / "m.onnx")
    summary = white_box("--attack fgsm")
    assert summary["cells"][0]["fooled"] == summary["cells"][0]["attacked"] > 0
    assert "approximate-gradients" in [check["name"] for check in summary["checks"]]


def test_an_operator_without_a_rule_is_named_and_the_others_attack(white_box, r2b2, tmp_path):
    model = linear_model(outputs=["odd"])
    model.graph.node.append(helper.make_node("Asinh", ["logits"], ["odd"]))
    onnx.save(model, tmp_path / "m.onnx")
    summary = white_box("--queries 50 --fail-under 0", status=3)
    (check,) = (each for each in summary["checks"] if each["name"] == "attacker-not-tried")
    assert "Asinh" in check["message"] and check["voids"] == ["white-box"]
    assert any(cell["fooled"] > 0 for cell in summary["cells"])
    words = "evaluate --model m.onnx --dataset data.npz --access gradients --attack pgd"
    assert "the operator Asinh has no gradient rule" in r2b2.error(words)
