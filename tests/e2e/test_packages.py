"""Exports that are too new for LibTorch 1.13. Making a package needs a current PyTorch."""

import subprocess
import zipfile

import numpy as np
import pytest
import torch
from conftest import reference

EXPORT = """
import numpy as np, torch
torch.manual_seed(0)
nn = torch.nn
model = nn.Sequential(nn.Conv2d(1, 4, 5, 3), nn.ReLU(), nn.Flatten(), nn.Linear(256, 10)).eval()
images = torch.rand(4, 1, 28, 28)
np.save("image.npy", images[0].numpy())
np.save("expected.npy", model(images)[0].softmax(0).detach().numpy())
for name, shapes in (("dynamic", ({0: torch.export.Dim("batch")},)), ("fixed", None)):
    program = torch.export.export(model, (images,), dynamic_shapes=shapes)
    torch._inductor.aoti_compile_and_package(program, package_path=name + ".pt2")
torch.export.save(program, "uncompiled.pt2")
"""


def test_a_package_answers_as_its_module_and_is_attacked(r2b2, tmp_path):
    subprocess.run([reference("R2B2_CURRENT_PYTHON"), "-c", EXPORT], cwd=tmp_path, check=True)
    for name in ("dynamic.pt2", "fixed.pt2"):
        (found,) = r2b2.json("predict image.npy --model", name)["predictions"]
        assert found["probabilities"] == pytest.approx(np.load(tmp_path / "expected.npy"), abs=1e-5)
        assert r2b2.log == ""
        run = f"evaluate --model {name} --dataset fashion-mnist --correct-only --images 5"
        assert r2b2.json(run, "--attack square")["cells"][0]["fooled"] > 0
    assert "TorchScript" in r2b2.error(run, "--attack transfer")
    assert "3x32x32" in r2b2.error("inspect dynamic.pt2 --input-shape 3x32x32")
    assert "r2b2 export" in r2b2.error("inspect uncompiled.pt2")


def test_a_package_that_cannot_be_loaded_names_the_linked_libtorch(r2b2, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.pt2", "w") as package:
        package.writestr("model/data/aotinductor/model/model.so", "no code")
    version = r2b2.run("--version").split("LibTorch ")[1].strip(")\n")
    message = r2b2.error("inspect model.pt2")
    assert version in message
    # LibTorch 1 can't load any package, and later ones can't load this broken one.
    assert ("too new" in message and "CMAKE_PREFIX_PATH" in message) == version.startswith("1")


class Attending(torch.nn.Module):
    def forward(self, x):
        return torch.addcmul(x, x, x).flatten(1)[:, :10]


def test_torchscript_with_a_newer_operator_loads_or_says_what_to_do(r2b2, tmp_path):
    torch.jit.script(Attending()).save(str(tmp_path / "old.pt"))
    with (
        zipfile.ZipFile(tmp_path / "old.pt") as old,
        zipfile.ZipFile(tmp_path / "new.pt", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            if name.endswith(".py"):
                content = content.replace(b"addcmul", b"scaled_dot_product_attention")
            new.writestr(name, content)
    words = "inspect new.pt --input-shape 1x28x28"
    if "LibTorch 1." in r2b2.run("--version"):
        message = r2b2.error(words)
        assert "scaled_dot_product_attention" in message and "CMAKE_PREFIX_PATH" in message
    else:
        assert "1x28x28" in r2b2.run(words)
