"""A model's folder, against what its own library does with it."""

import json
import re

import numpy as np
import onnx
import pytest
import timm
import transformers
from onnx import TensorProto, helper, numpy_helper
from PIL import Image
from skimage import data
from timm.data import ImageNetInfo

PHOTO = Image.fromarray(data.chelsea()[:299])


def write_model(folder, *nodes, sizes=("n", "c", "h", "w"), **constants):
    graph = helper.make_graph(
        list(nodes),
        "model",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, sizes)],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    folder.mkdir(parents=True, exist_ok=True)
    opsets = [helper.make_opsetid("", 17)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), folder / "model.onnx")


def write_echo(folder, **form):
    node = helper.make_node
    echo = node("Flatten", ["x"], ["flat"]), node("Pad", ["flat", "pads"], ["y"])
    write_model(folder, *echo, pads=np.array([0, 1, 0, 0]), **form)


@pytest.fixture
def seen(r2b2, tmp_path):
    """The input that the model in the folder m gets for the photograph."""
    PHOTO.save(tmp_path / "photo.png")
    write_echo(tmp_path / "m/onnx")

    def read(flags="--model m", file="photo.png"):
        row = np.log(r2b2.json("predict", flags, file)["predictions"][0]["probabilities"])
        return row[1:] - row[0]

    return read


def assert_alike(found, wanted):
    """But for rounding to 8 bits, which the libraries do in several ways."""
    wanted = np.ravel(wanted)
    step = np.ptp(wanted) / 150
    assert found.shape == wanted.shape
    assert np.abs(found - wanted).max() < 2.5 * step and np.abs(found - wanted).mean() < step / 10


@pytest.mark.parametrize(
    "name, settings",
    [
        ("ViT", {"size": {"height": 40, "width": 48}}),
        ("ViT", {"size": 32, "do_normalize": False, "rescale_factor": 1 / 64}),
        ("ConvNext", {"size": 40}),
        ("ConvNext", {"size": 384}),
        ("DeiT", {"size": 48, "crop_size": 40}),
        ("DeiT", {"size": 47, "crop_size": 40}),
        ("Beit", {"size": 40}),
        ("Beit", {"size": 43, "crop_size": 40, "do_center_crop": True}),
        ("Siglip", {"size": {"height": 40, "width": 40}}),
        ("Pvt", {"size": 40}),
        ("Segformer", {"size": 40}),
        ("MobileNetV1", {"size": 47, "crop_size": 40}),
        ("Levit", {"size": {"height": 47, "width": 47}, "crop_size": 40}),
        ("Levit", {"size": 49, "crop_size": 49}),
        ("PoolFormer", {"size": {"height": 40, "width": 40}, "crop_size": 37}),
        ("EfficientNet", {"size": 40, "do_normalize": False}),
        ("CLIP", {"size": 40, "crop_size": 40}),
        ("Bit", {"size": 47, "crop_size": 40}),
        ("MobileNetV2", {"size": 48, "crop_size": 40}),
        ("MobileViT", {"size": 48, "crop_size": 40}),
        ("Levit", {"size": 40, "crop_size": 40}),
        ("PoolFormer", {"size": 40, "crop_size": 40}),
        ("EfficientNet", {"size": 40, "rescale_offset": True, "rescale_factor": 1 / 127.5}),
    ],
    ids=str,
)
def test_a_picture_is_prepared_as_by_its_processor(seen, r2b2, tmp_path, name, settings):
    processor = getattr(transformers, f"{name}ImageProcessor")(**settings)
    processor.save_pretrained(tmp_path / "m")
    assert_alike(seen(), processor(PHOTO)["pixel_values"][0])
    assert "warning" not in r2b2.log


@pytest.mark.parametrize(
    "name, settings",
    [
        ("Donut", {"size": {"height": 40, "width": 40}}),
        ("TextNet", {"size": 64}),
        ("Perceiver", {"size": 40}),
        ("CLIP", {"size": 40, "do_center_crop": False}),
        ("DeiT", {"size": 32, "crop_size": 40}),
        ("DeiT", {"size": {"height": 48, "width": 64}, "crop_size": 40}),
    ],
    ids=str,
)
def test_a_processor_that_is_not_reproduced_is_named(seen, r2b2, tmp_path, name, settings):
    getattr(transformers, f"{name}ImageProcessor")(**settings).save_pretrained(tmp_path / "m")
    r2b2.run("inspect m")
    assert re.search(f"warning: .*{name}ImageProcessor", r2b2.log)


def test_the_file_of_a_whole_processor_goes_first(seen, r2b2, tmp_path):
    inner = transformers.SiglipImageProcessor(size={"height": 40, "width": 40})
    whole = {"image_processor": json.loads(inner.to_json_string())}
    (tmp_path / "m/processor_config.json").write_text(json.dumps(whole))
    for _ in range(2):
        processor = transformers.AutoImageProcessor.from_pretrained(tmp_path / "m")
        assert_alike(seen(), processor(PHOTO)["pixel_values"][0])
        assert "Taken from processor_config.json" in r2b2.log
        transformers.ViTImageProcessor(size=32).save_pretrained(tmp_path / "m")


@pytest.mark.parametrize("problem", ["multi_label_classification", "regression"])
def test_a_model_for_another_problem_is_refused(seen, r2b2, tmp_path, problem):
    transformers.ViTConfig(problem_type=problem).save_pretrained(tmp_path / "m")
    assert f"m/config.json: its problem_type is {problem}" in r2b2.error("inspect m")


def test_one_logit_with_one_name_stands_for_two_classes(r2b2, tmp_path):
    """The logit is the mean gray level less 0.2, so that it looks like a probability at times."""
    node = helper.make_node
    nodes = node("ReduceMean", ["x"], ["mean"], axes=[1, 2, 3]), node("Flatten", ["mean"], ["gray"])
    write_model(tmp_path / "m", *nodes, node("Sub", ["gray", "dim"], ["y"]), dim=np.float32(0.2))
    transformers.ViTConfig(id2label={0: "day"}).save_pretrained(tmp_path / "m")
    for name, level in {"day": 153, "night": 0}.items():
        (tmp_path / "photos" / name).mkdir(parents=True)
        Image.new("RGB", (4, 4), (level,) * 3).save(tmp_path / "photos" / name / "a.png")
    found = r2b2.json("predict --model m photos/day/a.png photos/night/a.png")["predictions"]
    assert [each["class"] for each in found] == ["day", "not day"]
    assert found[0]["probabilities"][1] == pytest.approx(1 / (1 + np.exp(-0.4)))
    found = r2b2.json("evaluate --model m --dataset photos --attack random --queries 1")
    assert found["worst_case"][0]["clean_accuracy"] == 1


@pytest.mark.parametrize(
    "model_type", ["vit", "resnet", "mobilevit", "bit", "deit", "efficientnet"]
)
def test_an_old_file_takes_its_defaults_from_the_models_type(seen, tmp_path, model_type):
    old = {"size": 40, "image_mean": [0.5] * 3, "image_std": [0.25] * 3}
    old |= {} if model_type in ("vit", "resnet") else {"crop_size": 32}
    (tmp_path / "m/preprocessor_config.json").write_text(json.dumps(old))
    (tmp_path / "m/config.json").write_text(json.dumps({"model_type": model_type}))
    processor = transformers.AutoImageProcessor.from_pretrained(tmp_path / "m")
    assert_alike(seen(), processor(PHOTO)["pixel_values"][0])


def timm_card(folder, **changes):
    card = {"input_size": [3, 40, 40], "mean": [0.4, 0.5, 0.6], "std": [0.2, 0.3, 0.4]}
    card |= {"crop_pct": 0.85, "interpolation": "bicubic", **changes}
    (folder / "config.json").write_text(json.dumps({"pretrained_cfg": card}))
    return card


@pytest.mark.parametrize(
    "changes", [{}, {"crop_mode": "squash"}, {"crop_pct": 1, "interpolation": "bilinear"}], ids=str
)
def test_a_picture_is_prepared_as_by_timm(seen, r2b2, tmp_path, changes):
    wanted = timm.data.create_transform(**timm_card(tmp_path / "m", **changes))(PHOTO)
    assert_alike(seen(), wanted)
    assert "Taken from config.json: input-shape 3x40x40; mean 0.4,0.5,0.6; std" in r2b2.log
    (tmp_path / "m/onnx/model.onnx").rename(tmp_path / "m/onnx/int8.onnx")
    assert_alike(seen("--model m/onnx/int8.onnx"), wanted)


def test_timms_test_size_brings_its_crop(seen, r2b2, tmp_path):
    card = timm_card(tmp_path / "m", test_input_size=[3, 48, 48], test_crop_pct=1.0)

    def wanted(for_test):
        config = timm.data.resolve_data_config(pretrained_cfg=card, use_test_size=for_test)
        return timm.data.create_transform(**config)(PHOTO)

    assert_alike(seen(), wanted(False))
    assert_alike(seen("--model m " + re.search(r"--input-shape \S+", r2b2.log)[0]), wanted(True))
    write_echo(tmp_path / "m/onnx", sizes=["n", 3, 48, 48])
    assert_alike(seen(), wanted(True))


@pytest.mark.parametrize(
    "stated, names",
    [
        ({"labels": ["r", "g", "b"]}, ["r", "g", "b"]),
        ({"label_names": {"1": "g"}}, ["output 0", "g", "output 2"]),
        ({"label_names": {"0": "r", "2": "b"}}, ["r", "output 1", "b"]),
    ],
)
def test_timms_older_and_sparse_names_keep_their_outputs(r2b2, tmp_path, stated, names):
    mean = helper.make_node("ReduceMean", ["x"], ["y"], axes=[2, 3], keepdims=0)
    write_model(tmp_path / "m", mean)
    old = {"architecture": "x", "num_classes": 3, "input_size": [3, 8, 8], "mean": [0.5] * 3}
    (tmp_path / "m/config.json").write_text(json.dumps(old | stated))
    for color in ("red", "lime", "blue"):
        Image.new("RGB", (9, 9), color).save(tmp_path / f"{color}.png")
    found = r2b2.json("predict --model m --outputs logits red.png lime.png blue.png")
    assert [each["class"] for each in found["predictions"]] == names


def test_flags_win_over_the_folder_and_an_array_is_not_cut_twice(seen, r2b2, tmp_path):
    card = timm_card(tmp_path / "m")
    wanted = timm.data.create_transform(**card | {"mean": [0] * 3, "crop_pct": 0.5})(PHOTO)
    assert_alike(seen("--model m --mean 0 --crop 0.5"), wanted)
    assert "mean" not in r2b2.log and "crop" not in r2b2.log
    image = np.random.default_rng(0).uniform(size=(3, 40, 40))
    np.save(tmp_path / "a.npy", image)
    assert np.allclose(seen("--model m --mean 0 --std 1", "a.npy"), image.ravel(), atol=1e-4)


@pytest.mark.parametrize(
    "changes, complaint",
    [
        ({"mean": "gray"}, "'mean' can't be this JSON string"),
        ({"input_size": [3, 1e12, 4]}, "no size of an image"),
        ({"std": [0, 1, 1]}, "std"),
        ({"interpolation": "cubic"}, "bicubic"),
    ],
)
def test_a_wrong_value_is_named_with_its_file(seen, r2b2, tmp_path, changes, complaint):
    timm_card(tmp_path / "m", **changes)
    assert complaint in r2b2.error("inspect m") and "m/config.json: " in r2b2.log


def test_a_folder_of_weights_alone_names_the_remedy(r2b2, tmp_path):
    (tmp_path / "m").mkdir()
    (tmp_path / "m/model.safetensors").touch()
    assert "r2b2 export m --out" in r2b2.error("evaluate --model m --dataset fashion-mnist")
    assert "Python package" in r2b2.error("export m --out n")


@pytest.mark.parametrize("background", [0, 1])
def test_folders_of_wordnet_ids_find_their_outputs(r2b2, tmp_path, background):
    """The model's answer is the class nearest to 4 times a picture's gray level."""
    classes = np.arange(-background, 1000, dtype=np.float32)
    node = helper.make_node
    nodes = node("ReduceMean", ["x"], ["mean"], axes=[1, 2, 3]), node("Flatten", ["mean"], ["gray"])
    nodes += (node("Gemm", ["gray", "slopes", "offsets"], ["y"]),)
    write_model(tmp_path / "m", *nodes, slopes=1020 * classes[None], offsets=-(classes**2) / 2)
    for level in (0, 3, 54, 120, 249):
        folder = tmp_path / "photos" / ImageNetInfo().index_to_label_name(4 * level)
        folder.mkdir(parents=True)
        Image.new("RGB", (4, 4), (level,) * 3).save(folder / "a.png")
    found = r2b2.json("evaluate --model m --dataset photos --attack random --queries 1")
    assert found["worst_case"][0]["clean_accuracy"] == 1 and "WordNet" in r2b2.log
