"""Files as exporters and data sites write them. The model is linear, so its robustness is known."""

import json
import logging
import re
import shlex
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from PIL import Image

import r2b2 as package

NAMES = ["ant", "bee", "cat", "dog"]
RNG = np.random.default_rng(0)
WEIGHTS = RNG.choice([-1, 1], (4, 3 * 6 * 6)).astype(np.float32)
LABELS = np.resize([2, 0, 3, 1], 16)
CONTRASTS = np.linspace(0.02, 0.2, 16)[:, None]
BYTES = (255 * (0.5 + CONTRASTS * WEIGHTS[LABELS])).round().astype(np.uint8).reshape(-1, 3, 6, 6)
IMAGES = BYTES.astype(np.float32) / 255
LOGITS = (IMAGES.reshape(16, -1) - 0.5) @ WEIGHTS.T
EPSILON = 0.075
MARGINS = LOGITS[range(16), LABELS][:, None] - LOGITS
ROBUST = (MARGINS >= EPSILON * np.abs(WEIGHTS[LABELS][:, None] - WEIGHTS).sum(2)).all(1).mean()
ATTACK = {"attack": "apgd-t", "access": "gradients", "queries": 20, "epsilon": EPSILON, "jobs": 1}
IDS = [f"{(7 * i) % 16:02x}f" for i in range(16)]


def write_model(order=(0, 1, 2, 3), bgr=False, black=0, white=1, keys=None, opset=17, **metadata):
    """Output k is the class order[k]. With `keys`, it returns a label and a map of scores."""
    weights = WEIGHTS[list(order)].reshape(4, 3, 36)[:, :: -1 if bgr else 1].reshape(4, -1)
    constants = {"gray": np.float32((black + white) / 2), "weights": weights.T / (white - black)}
    node = helper.make_node
    nodes = [
        node("Flatten", ["x"], ["flat"]),
        node("Sub", ["flat", "gray"], ["centered"]),
        node("MatMul", ["centered", "weights"], ["y"]),
    ]
    outputs = [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", 4])]
    if keys:
        named = isinstance(keys[0], str)
        kind = TensorProto.STRING if named else TensorProto.INT64
        constants["keys"] = np.array(keys, object if named else np.int64)
        labels = {"classlabels_strings" if named else "classlabels_int64s": keys}
        nodes += [
            node("Softmax", ["y"], ["soft"]),
            node("ArgMax", ["soft"], ["best"], axis=1, keepdims=0),
            node("Gather", ["keys", "best"], ["label"]),
            node("ZipMap", ["soft"], ["zipped"], domain="ai.onnx.ml", **labels),
            node("Identity", ["zipped"], ["map"]),
        ]
        scores = helper.make_map_type_proto(kind, helper.make_tensor_type_proto(1, []))
        outputs = [
            helper.make_tensor_value_info("label", kind, ["n"]),
            helper.make_value_info("map", helper.make_sequence_type_proto(scores)),
        ]
    graph = helper.make_graph(
        nodes,
        "linear",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 3, 6, 6])],
        outputs,
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    model = helper.make_model(graph, opset_imports=opsets, ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, "m.onnx")
    return model


def write_pictures(names, images=BYTES, kind="PNG"):
    for name, image in zip(names, images, strict=True):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image.transpose(1, 2, 0)).save(name, kind)


def class_folders():
    write_pictures(f"data/{NAMES[label]}/{i}.png" for i, label in enumerate(LABELS))
    return "data"


def write_list(file, header, row, folder, ids=IDS):
    write_pictures(f"{folder}/{id}.png" for id in ids)
    fields = [{"i": i, "id": ids[i], "k": k, "name": NAMES[k]} for i, k in enumerate(LABELS)]
    rows = [row.format(**each, next=each["k"] + 1, other=each["i"] % 3) for each in fields]
    Path(file).write_text("\n".join([header, *rows]))


class Front:
    """Evaluates by the command, or in Python."""

    def __init__(self, command, caplog):
        self.command, self.caplog = command, caplog

    def run(self, dataset="data.npz", model="m.onnx", fails=False, **settings):
        settings = {**ATTACK, **settings}
        if self.command:
            named = {"model": model, "dataset": dataset, **settings}
            flags = [Path(f"--{name.replace('_', '-')}={value}") for name, value in named.items()]
            found = (self.command.error if fails else self.command.json)("evaluate", *flags)
            self.log = self.command.log
            return found
        self.caplog.clear()
        if fails:
            with pytest.raises(package.InputError) as caught:
                package.evaluate(model, dataset, **settings)
            return str(caught.value)
        with self.caplog.at_level(logging.INFO, "r2b2"):
            found = package.evaluate(model, dataset, **settings)
        self.log = self.caplog.text
        return found

    def error(self, *given, **settings):
        return self.run(*given, fails=True, **settings)

    def check(self, *given, **settings):
        summary = self.run(*given, **settings)
        assert (summary["images"], summary["clean"][0]["accuracy"]) == (16, 1)
        assert summary["verdicts"][-1]["robust_accuracy"] == ROBUST and 0.5 < ROBUST < 0.8
        return summary


def remedies(error):
    """The settings on each line of flags that an error prints."""
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^  (--.*)", error, re.M)]
    return [
        {flag[2:].replace("-", "_"): value for flag, value in zip(w[::2], w[1::2], strict=True)}
        for w in lines
    ]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("data.npz", images=BYTES, labels=LABELS)
    write_model()


@pytest.fixture(params=["command", "python"])
def front(request, r2b2, caplog):
    return Front(r2b2 if request.param == "command" else None, caplog)


@pytest.fixture
def python(caplog):
    return Front(None, caplog)


@pytest.mark.parametrize(
    "stated, black, white",
    [
        ("Normalized_0_1", 0, 1),
        ("NominalRange_0_255", 0, 255),
        ("normalized_1_1", -1, 1),
        ("NominalRange_16_235", 16, 235),
    ],
)
def test_the_color_order_and_range_in_the_metadata_are_taken(front, stated, black, white):
    metadata = {"Image.BitmapPixelFormat": "Bgr8", "image.nominalpixelrange": stated}
    write_model(bgr=True, black=black, white=white, **metadata)
    front.check()
    assert re.search("Taken from m.onnx: .*channels bgr", front.log)


def test_flags_win_over_the_metadata_and_what_is_not_applied_is_named(python):
    wrong = {"Image.BitmapPixelFormat": "Bgr8", "Image.ColorSpaceGamma": "Linear", "names": "{a"}
    write_model(**wrong)
    python.check(channels="rgb")
    assert "ColorSpaceGamma 'Linear'" in python.log and "'names' in the model's" in python.log


@pytest.mark.parametrize("form", [lambda names: str(dict(enumerate(names))), str, json.dumps])
def test_class_names_in_the_metadata_give_the_order(front, form):
    write_model([0, 1, 3, 2], names=form(["ant", "bee", "dog", "cat"]))
    front.check(class_folders())
    assert "Taken from m.onnx: 4 class names" in front.log


@pytest.mark.parametrize("names", [["a", "b's", "c", "d"], ["ant", "bee"]])
def test_names_that_do_not_fit_are_blamed_on_their_file(python, names):
    write_model(names=str(names))
    error = python.error(class_folders())
    assert "m.onnx" in error and "--classes FILE" in error and "in --classes" not in error
    python.check("data", classes=NAMES)


@pytest.mark.parametrize("keys", [[0, 1, 2, 3], [3, 1, 0, 2], ["dog", "bee", "ant", "cat"]])
def test_scores_in_a_map_are_scores_and_its_keys_are_the_classes(front, keys):
    write_model([NAMES.index(key) if key in NAMES else key for key in keys], keys=keys)
    front.check(class_folders() if keys[0] in NAMES else "data.npz")


@pytest.mark.parametrize("states_its_opset", [True, False])
def test_a_file_of_the_first_opset_is_called_too_old(python, states_its_opset):
    model = write_model(opset=1)
    if not states_its_opset:
        model.ir_version = 2
        del model.opset_import[:]
        onnx.save(model, "m.onnx")
    assert re.search("too old.*opset 1.*opset_version=17", python.error())


class TwoOutputs(torch.nn.Module):
    def __init__(self, width):
        super().__init__()
        self.width = width

    def forward(self, images):
        flat = images.flatten(1) - 0.5
        return flat[:, : self.width], flat @ torch.tensor(WEIGHTS.T)


def test_of_two_outputs_none_is_taken_in_silence(python):
    python.check(model=TwoOutputs(12))
    assert "warning: the scores are the model's output '1'" in python.log
    assert "--output-key" in python.error(model=TwoOutputs(4))
    python.check(model=TwoOutputs(4), output_key=1)


def network():
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(108, 4))


def weights(prefix="", good=True):
    matrix = torch.tensor(WEIGHTS if good else -WEIGHTS)
    return {f"{prefix}1.weight": matrix, f"{prefix}1.bias": -matrix.sum(1) / 2}


@pytest.fixture
def loaded():
    """The matrix that export takes from a checkpoint."""

    def load(checkpoint, key=None):
        torch.save(checkpoint, "last.ckpt")
        source = package._sources.open_source("last.ckpt", f"{__name__}:network", False, key)
        return source.module[1].weight.detach().numpy()

    return load


def test_a_checkpoints_averaged_weights_are_exported_and_named(python, caplog):
    torch.save({"state_dict": weights(good=False), "state_dict_ema": weights()}, "last.ckpt")
    package.export("last.ckpt", "m", architecture=f"{__name__}:network", input_shape=(3, 6, 6))
    assert "'state_dict_ema'" in caplog.text and "--weights state_dict" in caplog.text
    python.check(model="m")


@pytest.mark.parametrize(
    "checkpoint, key, said",
    [
        ({"state_dict": weights(), "state_dict_ema": weights(good=False)}, "state_dict", ""),
        ({"state_dict": weights("model.") | {"criterion.weight": torch.ones(4)}}, None, "criteri"),
        (weights() | {"loss_fn.weight": torch.ones(4)}, None, "loss_fn.weight"),
        ({"state_dict": weights("net.", False) | weights("net_ema.module.")}, None, "net_ema"),
        ({"model": weights(), "ema": {"shadow_params": []}}, None, "'ema' is passed over"),
        ({"model": weights("_orig_mod."), "optimizer": {0: {"exp_avg": torch.ones(1)}}}, None, ""),
    ],
)
def test_what_a_checkpoint_has_beside_the_weights_is_named(loaded, caplog, checkpoint, key, said):
    assert np.array_equal(loaded(checkpoint, key), WEIGHTS)
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize(
    "checkpoint",
    [
        {"teacher": weights(), "student": weights(good=False)},
        {"state_dict": weights("body.") | {"head.weight": torch.ones(4)}},
        weights() | {"scale": torch.ones(1)},
    ],
)
def test_an_unclear_checkpoint_is_refused_with_a_flag_that_works(loaded, checkpoint):
    with pytest.raises(package.InputError) as caught:
        loaded(checkpoint)
    key = re.search(r"--weights (\S+)", str(caught.value))[1]
    assert np.array_equal(loaded(checkpoint, key), WEIGHTS)


NIPS = "ImageId,URL,TrueLabel,TargetClass", "{id},https://example.invalid/{id}.jpg,{next},{other}"
LAYOUTS = {
    "ids": ("labels.csv", "labels.csv", "id,species", "{id},{name}", "train"),
    "ids, two levels down": ("labels.csv", "labels.csv", "", "{id},{k}", "train/train"),
    "boxes": ("val", "val/boxes.txt", "", "{id}.png\t{name}\t0\t0\t5\t5", "val/images"),
    "spaces": ("val.txt", "val.txt", "", "{id}.png {k}", "val"),
    "metadata.csv": ("t", "t/metadata.csv", "file_name,label", "{id}.png,{name}", "t"),
    "jsonl": ("t", "t/metadata.jsonl", "", '{{"label": {k}, "file_name": "{id}.png"}}', "t"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_list_is_read_as_its_site_writes_it(front, layout):
    dataset, *rest = LAYOUTS[layout]
    write_list(*rest)
    assert front.check(dataset)["other_files"] == 0


def test_the_layout_of_nips_2017_is_read(front):
    write_list("images.csv", *NIPS, "images")
    assert "--label-offset -1" in front.error("images.csv")
    front.check("images.csv", label_offset=-1)
    assert "column 'TrueLabel'" in front.log and "column 'ImageId'" in front.log


def test_labels_that_are_some_images_ids_too_stay_labels(python):
    write_list("a.csv", "kind,number", "{k},{id}", "train", ids=range(16))
    python.check("a.csv")


def test_hugging_faces_list_goes_before_folders_only_if_it_has_labels(python):
    ids = [f"part{i % 4}/{i}" for i in np.argsort(LABELS)]
    write_list("t/metadata.csv", "file_name,label", "{id}.png,{k}", "t", ids)
    write_pictures(["t/part0/unlisted.png"], BYTES[:1])
    assert python.check("t")["other_files"] == 1
    Path(class_folders(), "metadata.csv").write_text("file_name,text\nant/1.png,An ant\n")
    python.check("data")


def test_an_unclear_column_of_labels_is_refused_with_the_flags_for_each(front):
    write_list("a.csv", ",id,it's $(kind),site", "{i},{id},{name},{other}", "train")
    offered = remedies(front.error("a.csv"))
    assert offered == [{"label_column": "it's $(kind)"}, {"label_column": "site"}]
    front.check("a.csv", **offered[0])
    assert "site" in front.error("a.csv", label_column="kind")
    write_list("b.csv", "", "{name},{id}.png,{other}", "train")
    front.check("b.csv", **remedies(front.error("b.csv"))[0])


def test_images_in_an_unclear_place_are_refused_with_the_flags_for_each(python):
    write_list("a.csv", "id,label", "{id},{k}", "all images")
    write_pictures((f"masks/{id}.png" for id in IDS), 0 * BYTES)
    write_pictures([f"test/{IDS[0]}.png"], BYTES[:1])
    offered = remedies(python.error("a.csv"))
    assert [Path(each["image_dir"]).name for each in offered] == ["all images", "masks"]
    python.check("a.csv", **offered[0])
    write_list("b.csv", "original,key,label", "gone/{id}.jpg,{id},{k}", "all images")
    python.check("b.csv", **remedies(python.error("b.csv"))[0])
    Path("lists").mkdir()
    Path("a.csv").rename("lists/a.csv")
    assert "--image-dir" in python.error("lists/a.csv")
    python.check("lists/a.csv", image_dir="all images", image_column=1, label_column="Label")


def test_a_folder_with_several_lists_is_not_taken_for_classes(python):
    write_list("d/train.csv", "id,label", "{id},{k}", "d/train_images")
    write_list("d/submission.csv", "id,label", "{id},0", "d/test_images", ids=range(16))
    python.check(**remedies(python.error("d"))[1])
    assert "is none" in python.error(class_folders(), label_column="label")


@pytest.mark.parametrize("header", ["id,label", ""])
def test_a_row_without_its_file_is_no_header(python, header):
    write_list("a.csv", header, "{id},{k}", "train")
    Path(f"train/{IDS[0]}.png").rename(f"{IDS[0]}.bak")
    assert "a.csv:2: the image" in python.error("a.csv")
    write_pictures([f"train/{IDS[0]}.png", f"train/{IDS[0]}.bmp"], BYTES[:2])
    assert "may be" in python.error("a.csv")


@pytest.mark.parametrize(
    "line, complaint",
    [
        ('{"file_name": "a.png", "label": [1, 2]}', "multi-label"),
        ('{"file_name": "a.png", "label": null}', "no label"),
        ('{"file_name": "a.png",', "not a JSON object"),
        ('{"file_name": "gone.png", "label": 1, "x": ' + "[" * 10**5 + "]" * 10**5 + "}", "gone"),
    ],
    ids=lambda text: text[:40],
)
def test_a_faulty_line_of_json_is_named(python, line, complaint):
    write_pictures(["a.png"], BYTES[:1])
    Path("a.jsonl").write_text('{"file_name": "a.png", "label": 1}\n\n' + line)
    assert re.search(f"a.jsonl:3: .*{complaint}", python.error("a.jsonl"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_list_may_be_in_any_form_of_unicode(python, encoding):
    write_list("a.csv", "id;label", "{id};{k}", "train", ids=[f"é猫{id}" for id in IDS])
    Path("a.csv").write_text(Path("a.csv").read_text(), encoding)
    python.check("a.csv")


def test_half_floats_are_read(r2b2):
    np.save("a.npy", IMAGES[0].astype(np.float16))
    logits = (IMAGES[0].astype(np.float16).astype(float).ravel() - 0.5) @ WEIGHTS.T
    found = r2b2.json("predict --model m.onnx a.npy")["predictions"][0]["probabilities"]
    assert np.allclose(np.log(found), torch.tensor(logits).log_softmax(0), atol=1e-4)


def test_a_picture_is_known_by_its_content_and_other_files_are_counted(front):
    for i, label in enumerate(LABELS):
        kind = ["PNG", "BMP", "TIFF", "PPM"][i // 4]
        write_pictures([f"data/{NAMES[label]}/{i}{['.jfif', '', '.dat'][i % 3]}"], [BYTES[i]], kind)
    write_pictures(["data/ant/moving.gif"], BYTES[:1], "GIF")
    for name, text in {"BMW": "BMW and others", "P1": "P1 is first", ".hidden": ""}.items():
        Path("data/bee", name).write_text(text)
    assert front.check("data", out="run")["other_files"] == 3
    assert "3 files are passed over" in front.log
    assert "3 other files" in Path("run/report.html").read_text()


@pytest.mark.parametrize("form", ["pictures", "arrays"])
def test_16_bit_images_that_use_12_are_refused_with_the_flag_that_mends_them(front, form):
    deep = (IMAGES * 4095).round().astype(np.uint16)
    data = "data" if form == "pictures" else "deep.npz"
    np.savez("deep.npz", images=deep, labels=LABELS)
    for i, label in enumerate(LABELS):
        Path(f"data/{label}").mkdir(parents=True, exist_ok=True)
        samples = deep[i].transpose(1, 2, 0).astype(">u2").tobytes()
        Path(f"data/{label}/{i}.ppm").write_bytes(b"P6 6 6 65535\n" + samples)
    error = front.error(data)
    assert "use only 12" in error and "--bit-depth 12" in error and "--input-range" not in error
    front.check(data, bit_depth=12)
    assert "--bit-depth 10 ends at 1023" in front.error(data, bit_depth=10)


def test_dark_images_that_suit_the_model_only_get_a_warning(python):
    deep = (IMAGES * 4095).round().astype(np.uint16)
    python.check(deep, labels=LABELS, bit_depth=12)
    write_model(white=4095 / 65535)
    summary = python.run(deep, labels=LABELS)
    assert summary["clean"][0]["accuracy"] == 1 and "use only 12" in " ".join(summary["warnings"])
    python.run(deep, labels=LABELS, bit_depth=16)
    assert "16 bits" not in python.log
    python.run(BYTES // 16, labels=LABELS)
    assert "16 bits" not in python.log
