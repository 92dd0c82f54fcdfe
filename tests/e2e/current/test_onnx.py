"""ONNX files as exporters write them, in the command that tools/run.sh builds."""

import copy
import json

import numpy as np
import onnx
import onnxruntime
import pytest
import timm
import torch
from conftest import ROOT, rows_of
from onnx import TensorProto, helper, numpy_helper
from onnxruntime import quantization
from PIL import Image

SHIPPED = ROOT / "models/pretrained/fashion-mnist-classifier.onnx"
RNG = np.random.default_rng(0)
WEIGHTS = RNG.normal(size=(3 * 6 * 8, 4)).astype(np.float32)
IMAGES = RNG.integers(0, 256, (5, 3, 6, 8)).astype(np.float32) / 255


def softmax(logits):
    return torch.tensor(logits).softmax(1).numpy()


LOGITS = (IMAGES.reshape(5, -1) - 0.5) @ WEIGHTS
LABELS = LOGITS.argmax(1)


def linear_model(sizes=("n", 3, 6, 8), kind="FLOAT", last=False, outputs=("logits",), opset=17):
    """The model of WEIGHTS, behind an input of any form."""
    white, black = {"UINT8": (255, 0), "INT8": (127, -128)}.get(kind, (1, 0))
    weights = WEIGHTS.reshape(3, 48, 4).transpose(1, 0, 2).reshape(-1, 4) if last else WEIGHTS
    constants = {
        "gray": np.float32((white + black) / 2),
        "weights": weights / np.float32(white - black),
        "rows": np.array([-1, 144]),
        "cube": np.array([-1, 4, 1, 1]),
        "column": np.float32([[-1], [1], [0], [0]]),
    }
    node = helper.make_node
    nodes = [
        node("Cast", ["x"], ["floats"], to=TensorProto.FLOAT),
        node("Reshape", ["floats", "rows"], ["flat"]),
        node("Sub", ["flat", "gray"], ["features"]),
        node("MatMul", ["features", "weights"], ["logits"]),
        node("Identity", ["logits"], ["a"]),
        node("Neg", ["logits"], ["b"]),
        node("Softmax", ["logits"], ["soft"]),
        node("Cast", ["logits"], ["half"], to=TensorProto.FLOAT16),
        node("Reshape", ["logits", "cube"], ["fc6"]),
        node("ArgMax", ["logits"], ["label"], axis=1, keepdims=0),
        node("MatMul", ["logits", "column"], ["odds"]),
        node("Sigmoid", ["odds"], ["sigmoid"]),
    ]
    types = {"half": TensorProto.FLOAT16, "label": TensorProto.INT64}
    graph = helper.make_graph(
        nodes,
        "linear",
        [helper.make_tensor_value_info("x", getattr(TensorProto, kind), sizes)],
        [helper.make_tensor_value_info(n, types.get(n, TensorProto.FLOAT), None) for n in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)


@pytest.fixture
def predict(r2b2, tmp_path):
    def probabilities(model="m.onnx", flags="", images=IMAGES):
        files = [tmp_path / f"{i}.npy" for i in range(len(images))]
        for file, image in zip(files, images, strict=True):
            np.save(file, image)
        found = r2b2.json("predict --model", model, flags, *files)["predictions"]
        return np.array([each["probabilities"] for each in found])

    np.savez(tmp_path / "data.npz", images=IMAGES, labels=LABELS)
    return probabilities


@pytest.mark.parametrize(
    "name",
    [
        "resnet18",
        "convnext_atto",
        "vit_tiny_patch16_224",
        "mobilenetv2_050",
        "mobilenetv3_small_100",
        "efficientnet_b0",
    ],
)
def test_what_the_newest_pytorch_exports_gives_its_probabilities(predict, r2b2, tmp_path, name):
    torch.manual_seed(0)
    coarse = torch.rand(8, 3, 14, 14) ** torch.linspace(0.3, 3, 8).view(-1, 1, 1, 1)
    images = torch.nn.functional.interpolate(coarse, (224, 224), mode="bilinear")
    model = timm.create_model(name, num_classes=10)
    with torch.no_grad():
        # An untrained network gives every image the same flat answer, which would prove nothing.
        torch.optim.swa_utils.update_bn([images], model)
        head, logits = model.eval().get_classifier(), model(images)
        gain = 2 / logits.std(0)
        head.weight *= gain[:, None]
        head.bias.copy_((head.bias - logits.mean(0)) * gain)
        wanted, rounding = model(images).softmax(1).numpy(), 0
        if name == "mobilenetv2_050":
            # Untrained, it amplifies rounding to 1e-4, in PyTorch's own 32-bit floats too.
            exact = copy.deepcopy(model).double()(images.double()).softmax(1).numpy()
            wanted, rounding = exact, np.abs(wanted - exact).max()
    assert len(set(wanted.argmax(1))) > 2
    torch.onnx.export(model, (images[:1],), tmp_path / "m.onnx", verbose=False)
    assert (tmp_path / "m.onnx.data").exists()
    assert np.abs(predict(images=images.numpy()) - wanted).max() < 1e-4 + rounding
    assert ("own layers" in r2b2.json("inspect m.onnx")["runs"]) == (
        name in ("resnet18", "mobilenetv2_050")
    )


class Plain(torch.nn.Module):
    """Has what R2-B2's own layers take beside a ResNet's parts, and may have one thing more."""

    def __init__(self, more):
        super().__init__()
        nn = torch.nn
        self.more = more
        self.first = nn.Sequential(nn.Conv2d(3, 16, (3, 2), padding=(2, 1)), nn.BatchNorm2d(16))
        self.second = nn.Sequential(nn.BatchNorm2d(16), nn.Conv2d(16, 16, 3, padding=1, bias=False))
        self.head = nn.Sequential(nn.Linear(16 * 4 * 4, 8), nn.ReLU())
        self.weight = nn.Parameter(4 * torch.randn(8, 4))

    def forward(self, x):
        x = self.first((x - torch.tensor([0.4, 0.5, 0.6]).view(3, 1, 1)) / 0.25).relu()
        x = torch.max_pool2d(self.more((x + self.second(x)).relu()), 2)
        return (self.head(x.view(x.size(0), -1)) @ self.weight + 1).softmax(1)


@pytest.mark.parametrize(
    "more, own",
    [
        (lambda x: x, True),
        (lambda x: x.flip(2), False),
        (lambda x: x * torch.linspace(0, 1, 9), False),
        (lambda x: x.reshape(-1, 16, 9, 8), False),
    ],
)
def test_a_graph_runs_in_own_layers_only_if_they_can_do_all_of_it(
    predict, r2b2, tmp_path, more, own
):
    torch.manual_seed(0)
    model, images = Plain(more), torch.tensor(IMAGES)
    torch.optim.swa_utils.update_bn([images], model)
    batch = ({0: torch.export.Dim.DYNAMIC},)
    torch.onnx.export(
        model.eval(), (images,), tmp_path / "m.onnx", dynamic_shapes=batch, verbose=False
    )
    assert np.abs(predict() - model(images).detach().numpy()).max() < 1e-5
    assert ("own layers" in r2b2.json("inspect m.onnx")["runs"]) == own


@pytest.mark.parametrize(
    "form, tolerance",
    [
        ({"sizes": (1, 3, 6, 8)}, 1e-5),
        ({"sizes": (4, 3, 6, 8)}, 1e-5),
        ({"sizes": (3, 6, 8)}, 1e-5),
        ({"sizes": ("n", "c", "h", "w")}, 1e-5),
        ({"sizes": None}, 1e-5),
        ({"sizes": ("n", 144)}, 1e-5),
        ({"sizes": ("n", 6, 8, 3), "last": True}, 1e-5),
        ({"sizes": ("n", "h", "w", 3), "last": True}, 1e-5),
        ({"sizes": (6, 8, 3), "last": True, "kind": "UINT8"}, 1e-5),
        ({"kind": "INT8"}, 1e-5),
        ({"kind": "DOUBLE"}, 1e-5),
        ({"kind": "FLOAT16", "outputs": ["half"]}, 3e-3),
        ({"outputs": ["soft"]}, 1e-5),
        ({"outputs": ["features", "logits"]}, 1e-5),
        ({"outputs": ["label", "fc6"]}, 1e-5),
    ],
    ids=str,
)
def test_each_form_of_input_and_output_is_found(predict, r2b2, tmp_path, form, tolerance):
    onnx.save(linear_model(**form), tmp_path / "m.onnx")
    assert np.abs(predict() - softmax(LOGITS)).max() < tolerance
    found = r2b2.json("evaluate --model m.onnx --dataset data.npz --attack square --batch 3")
    assert found["worst_case"][0]["clean_accuracy"] == 1 > found["worst_case"][0]["robust_accuracy"]


@pytest.mark.parametrize("output", ["odds", "sigmoid"])
def test_one_score_stands_for_two_classes(predict, tmp_path, output):
    onnx.save(linear_model(outputs=[output]), tmp_path / "m.onnx")
    assert np.abs(predict() - softmax(LOGITS[:, :2])).max() < 1e-5


def test_of_outputs_that_nothing_tells_apart_none_is_guessed(predict, r2b2, tmp_path):
    onnx.save(linear_model(outputs=["b", "a"]), tmp_path / "m.onnx")
    assert "'b' (4 values), 'a' (4 values). Say with --output-key" in r2b2.error("inspect m.onnx")
    for key in ("a", "1"):
        assert np.allclose(predict(flags=f"--output-key {key}"), softmax(LOGITS), atol=1e-5)
    onnx.save(linear_model(outputs=["features", "a"]), tmp_path / "m.onnx")
    assert r2b2.json("inspect m.onnx --dataset data.npz --classes", names(tmp_path))["classes"] == 4


def names(folder):
    (folder / "names.txt").write_text("w\nx\ny\nz\n")
    return "names.txt"


def test_a_model_of_labels_alone_meets_the_attacks_for_labels(predict, r2b2, tmp_path):
    onnx.save(linear_model(outputs=["label"]), tmp_path / "m.onnx")
    found = r2b2.json("evaluate --model m.onnx --dataset data.npz --classes", names(tmp_path))
    attacks = {cell["attack"] for cell in found["cells"]}
    assert "rays" in attacks and "square" not in attacks and "--access label" in r2b2.log


def test_rounding_to_8_bits_cannot_carry_a_query_out_of_the_ball(predict, r2b2, tmp_path):
    onnx.save(linear_model(kind="UINT8"), tmp_path / "m.onnx")
    words = "evaluate --model m.onnx --dataset data.npz --attack square --out run --epsilon"
    r2b2.run(words, str(12.9 / 255))
    assert "quantize: true" in (tmp_path / "run/config.yaml").read_text()
    distances = [row["distance"] for row in rows_of(tmp_path / "run") if row.get("fooled")]
    assert distances and max(distances) == pytest.approx(12 / 255, abs=1e-6)
    assert "scales its input itself" in r2b2.error("inspect m.onnx --mean 0.5 --std 0.25")


@pytest.mark.parametrize("way", ["dynamic", "qdq", "operators"])
def test_int8_quantization_gives_what_onnx_runtime_gives(predict, r2b2, tmp_path, fashion, way):
    images = fashion[0][:40, None].astype(np.float32) / 255
    file = tmp_path / "m.onnx"
    if way == "dynamic":
        quantization.quantize_dynamic(SHIPPED, file, weight_type=quantization.QuantType.QUInt8)
    else:
        feeds = iter([{"images": images}])
        reader = type("Reader", (), {"get_next": lambda _: next(feeds, None)})()
        form = quantization.QuantFormat.QDQ if way == "qdq" else quantization.QuantFormat.QOperator
        quantization.quantize_static(SHIPPED, file, reader, quant_format=form)
    session = onnxruntime.InferenceSession(file)
    wanted = np.concatenate([session.run(None, {"images": each[None]})[0] for each in images])
    assert np.abs(predict(images=images) - softmax(wanted)).max() < 0.03
    # Dynamic quantization takes its scale from the whole batch.
    assert r2b2.json("inspect m.onnx")["batch_size"] == (1 if way == "dynamic" else "any")


def test_weights_beside_the_file_are_checked_and_count_as_the_model(predict, r2b2, tmp_path):
    weights = tmp_path / "sub/w.bin"
    weights.parent.mkdir()
    onnx.save(linear_model(), tmp_path / "sub/m.onnx", save_as_external_data=True, location="w.bin")
    assert np.allclose(predict("sub/m.onnx"), softmax(LOGITS), atol=1e-5)
    run = "evaluate --model sub/m.onnx --dataset data.npz --attack random --out run"
    r2b2.run(run)
    whole = weights.read_bytes()
    weights.write_bytes((2 * np.frombuffer(whole, np.float32)).tobytes())
    assert "the model changed" in r2b2.error(run)
    weights.write_bytes(whole[:-4])
    assert "w.bin is incomplete: it is cut short" in r2b2.error(run)
    weights.unlink()
    assert "keeps its weights in sub/w.bin, which is missing" in r2b2.error(run)


def test_the_links_of_hugging_faces_cache_are_followed(predict, tmp_path):
    for folder in ("blobs", "snapshots/main"):
        (tmp_path / folder).mkdir(parents=True)
    onnx.save(
        linear_model(), tmp_path / "blobs/model.onnx", save_as_external_data=True, location="w"
    )
    for number, name in enumerate(["model.onnx", "w"]):
        (tmp_path / "blobs" / name).rename(tmp_path / f"blobs/{number}")
        (tmp_path / "snapshots/main" / name).symlink_to(f"../../blobs/{number}")
    assert np.allclose(predict("snapshots/main"), softmax(LOGITS), atol=1e-5)


def test_a_file_that_cannot_be_used_says_why(r2b2, tmp_path):
    def refusal(content):
        data = content if isinstance(content, bytes) else content.SerializeToString()
        (tmp_path / "m.onnx").write_bytes(data)
        log = r2b2.error("inspect m.onnx")
        assert len(log.splitlines()) == 1 and "m.onnx" in log
        return log

    whole = linear_model().SerializeToString()
    for length in (0, 1, 100, len(whole) // 2, len(whole) - 6, len(whole) - 1):
        assert f"cut short after {length} bytes" in refusal(whole[:length])
    assert "too new" in (log := refusal(linear_model(opset=99))) and "opset 99" in log
    model = linear_model()
    model.ir_version = 30
    assert "too new" in (log := refusal(model)) and "IR version 30" in log
    assert "git lfs pull" in refusal(b"version https://git-lfs.github.com/spec/v1\n")
    assert "not an ONNX file" in refusal(b"<!DOCTYPE html><title>Sign in</title>")
    model = linear_model()
    model.graph.node[0].op_type = "Mystery"
    assert "Mystery" in refusal(model)
    model = linear_model()
    model.graph.input.append(helper.make_tensor_value_info("mask", TensorProto.FLOAT, [1]))
    assert "2 inputs (x, mask)" in refusal(model)
    assert "neither floats nor 8-bit" in refusal(linear_model(kind="INT64"))
    model = linear_model()
    onnx.external_data_helper.set_external_data(model.graph.initializer[1], "../secret")
    assert "outside its folder" in refusal(model)


def test_conventions_come_from_inside_the_file_or_beside_it(predict, tmp_path):
    model = linear_model()
    helper.set_model_props(model, {"r2b2.json": json.dumps({"mean": 0.25})})
    onnx.save(model, tmp_path / "m.onnx")
    assert np.allclose(predict(), softmax(LOGITS - 0.25 * WEIGHTS.sum(0)), atol=1e-5)
    (tmp_path / "m.r2b2.yaml").write_text("mean: 0\n")
    assert np.allclose(predict(), softmax(LOGITS), atol=1e-5)


def test_every_command_takes_an_onnx_file(r2b2, tmp_path, fashion):
    ours, script = (
        r2b2.json("evaluate --dataset fashion-mnist --attack rays --images 8 --queries 30", *model)
        for model in (["--model", SHIPPED], [])
    )
    assert ours["worst_case"] == script["worst_case"]
    given = "--dataset fashion-mnist --model", SHIPPED
    assert r2b2.json("play --images 1 --repeats 1 --rounds 5", *given)["matches"]
    r2b2.run("train defender --images 200 --steps 2 --out kit", *given)
    Image.fromarray(fashion[0][0]).save(tmp_path / "a.png")
    found = r2b2.json("predict --defense r2b2 --defender kit a.png --model", SHIPPED)
    assert found["predictions"][0]["label"] == fashion[1][0]
    with r2b2.start("serve --port 0 --json", *given) as server:
        url = json.loads(server.stdout.readline())["url"]
        served = r2b2.json(
            "evaluate --dataset fashion-mnist --attack random --images 3 --model", url
        )
        server.terminate()
    assert served["worst_case"][0]["clean_accuracy"] == 1
    attack = "evaluate --dataset fashion-mnist --access gradients --attack pgd --images 20"
    ours, script = (r2b2.json(attack, *model) for model in (["--model", SHIPPED], []))
    assert ours["verdicts"] == script["verdicts"]
