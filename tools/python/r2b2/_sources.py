"""Where `export` gets a model: timm, transformers, torchvision, or a checkpoint."""

import importlib
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from r2b2._checkpoints import weights_for
from r2b2._core import InputError
from r2b2._torch import archive_kind, is_module, load_archive, require_one_class

_CARD_KEYS = ("input_size", "mean", "std", "crop_pct", "crop_mode", "interpolation")
_LIBRARIES = ("timm/", "torchvision/")


@dataclass
class Source:
    module: Any
    #: The files that describe it, as the hubs have them: each name with its JSON.
    cards: dict[str, Any] = field(default_factory=lambda: {"config.json": {}})
    #: Its library's own way from a Pillow picture to its input, without a batch axis.
    pipeline: Callable[[Any], Any] | None = None
    shape: tuple[int, ...] | None = None
    fixed_batch: int | None = None
    #: The conventions (such as mean and std) that were stored with the model's file, as YAML.
    conventions: str = ""


def imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        missing = (error.name or name).split(".")[0].replace("PIL", "pillow")
        raise InputError(f"this export needs {missing}: pip install {missing}") from error


def open_source(
    model: Any, architecture: str | None, trust_pickle: bool, weights: str | None = None
) -> Source:
    if weights is not None and not architecture:
        raise InputError("--weights is for a checkpoint, with its --architecture")
    if is_module(model):
        require_one_class(model)
        return _from_timm(model) if hasattr(model, "pretrained_cfg") else Source(model)
    name = os.fspath(model)
    if os.path.isfile(name):
        return _from_file(name, architecture, trust_pickle, weights)
    if architecture:
        raise InputError(f"--architecture is for a checkpoint, but {name} is no file")
    if os.path.isdir(name):
        return _from_folder(Path(name))
    library, _, rest = name.partition("/")
    if library in ("timm", "torchvision"):
        return _from_library(name, pretrained=True)
    if not rest or "/" in rest or library in ("", ".", ".."):
        raise InputError(
            f"{name} is no file or folder, and no name such as timm/resnet18.a1_in1k, "
            "torchvision/resnet18 or google/vit-base-patch16-224"
        )
    config = imported("huggingface_hub").hf_hub_download(name, "config.json")
    return _from_hub(name, Path(config), "hf-hub:")


def _from_folder(folder: Path) -> Source:
    if not (folder / "config.json").is_file():
        raise InputError(
            f"{folder} has no config.json. Give the file of weights in it, with --architecture."
        )
    return _from_hub(str(folder), folder / "config.json", "local-dir:")


def _from_hub(name: str, config: Path, timm_prefix: str) -> Source:
    keys = json.loads(config.read_bytes()).keys()
    if "pretrained_cfg" in keys or keys >= {"architecture", "input_size"}:
        return _from_timm(imported("timm").create_model(timm_prefix + name, pretrained=True))
    transformers = imported("transformers")
    module, loading = transformers.AutoModelForImageClassification.from_pretrained(
        name, output_loading_info=True
    )
    require_one_class(module)
    if missing := sorted(loading["missing_keys"]):
        raise InputError(f"{name} is no trained classifier: it has no weights for {missing[0]}")
    processor = transformers.AutoImageProcessor.from_pretrained(name)

    def pipeline(picture: Any) -> Any:
        return processor(picture, return_tensors="pt")["pixel_values"][0]

    cards = {
        "config.json": json.loads(module.config.to_json_string(use_diff=False)),
        "preprocessor_config.json": json.loads(processor.to_json_string()),
    }
    blank = imported("PIL.Image").new("RGB", (320, 240))
    return Source(module, cards, pipeline, tuple(pipeline(blank).shape))


def _from_timm(module: Any) -> Source:
    data = imported("timm.data")
    config = data.resolve_model_data_config(module)
    card: dict[str, Any] = {"pretrained_cfg": {key: config[key] for key in _CARD_KEYS}}
    stated = module.pretrained_cfg
    for key in ("test_input_size", "test_crop_pct"):
        if stated.get(key):
            card["pretrained_cfg"][key] = stated[key]
    if names := stated.get("label_names"):
        card["num_classes"] = module.num_classes
        card.update(label_names=names, label_descriptions=stated.get("label_descriptions"))
    elif subset := data.infer_imagenet_subset(module):
        info = data.ImageNetInfo(subset)
        words = info.label_descriptions(as_dict=True)
        card.update(label_names=info.label_names(), label_descriptions=words)
    pipeline = data.create_transform(**config)
    return Source(module, {"config.json": card}, pipeline, tuple(config["input_size"]))


def _from_library(name: str, pretrained: bool, **arguments: int) -> Source:
    library, _, name = name.partition("/")
    if library == "timm":
        return _from_timm(imported("timm").create_model(name, pretrained=pretrained, **arguments))
    models = imported("torchvision.models")
    name, _, tag = name.partition(".")
    weights = models.get_model_weights(name)[tag.upper() or "DEFAULT"]
    module = models.get_model(name, weights=weights if pretrained else None, **arguments)
    preset = weights.transforms()
    shape = (3, preset.crop_size[0], preset.crop_size[-1])
    share = preset.crop_size[0] / preset.resize_size[0]
    values = shape, preset.mean, preset.std, share, "center", preset.interpolation.value
    card: dict[str, Any] = {"pretrained_cfg": dict(zip(_CARD_KEYS, values, strict=True))}
    if not arguments:
        card["label_names"] = weights.meta["categories"]
    return Source(module, {"config.json": card}, preset, shape)


def _from_file(
    path: str, architecture: str | None, trust_pickle: bool, weights: str | None
) -> Source:
    if archive_kind(path):
        module, sizes, conventions = load_archive(path)
        if (beside := Path(path).with_suffix(".r2b2.yaml")).is_file():
            conventions = beside.read_text()
        shape = tuple(size for size in sizes[1:] if size)
        return Source(
            module,
            shape=shape if len(shape) == 3 else None,
            fixed_batch=sizes[0] if sizes else None,
            conventions=conventions,
        )
    loaded = _load_checkpoint(path, trust_pickle)
    if is_module(loaded):
        return open_source(loaded, None, False)
    if not architecture:
        raise InputError(
            f"{path} holds weights without the model's code. Name that with --architecture: "
            "timm/resnet18, torchvision/resnet18, or your_module:function"
        )
    source = _built(architecture)
    wanted = source.module.state_dict()
    tensors = weights_for(loaded, wanted, weights, f"{path} doesn't fit {architecture}")
    heads = {
        tensors[name].shape[0]
        for name, value in wanted.items()
        if name in tensors and tensors[name].shape[:1] != value.shape[:1]
    }
    if architecture.startswith(_LIBRARIES) and len(heads) == 1:
        source = _from_library(architecture, pretrained=False, num_classes=heads.pop())
    try:
        source.module.load_state_dict(tensors)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:400]
        raise InputError(f"{path} doesn't fit {architecture}: {cause}") from error
    return source


def _load_checkpoint(path: str, trust_pickle: bool) -> Any:
    if path.endswith(".safetensors"):
        return imported("safetensors.torch").load_file(path)
    torch = imported("torch")
    if trust_pickle:
        sys.path.append(os.getcwd())  # Where the classes that it names are likely to be.
        return torch.load(path, map_location="cpu", weights_only=False)
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or holds more than weights. Loading such a pickle runs code "
            "from it: if you trust the file, add --trust-pickle."
        ) from error


def _built(architecture: str) -> Source:
    if architecture.startswith(("torchvision/inception_v3", "torchvision/googlenet")):
        raise InputError(
            f"a checkpoint doesn't say whether {architecture} had transform_input, which changes "
            "its answers. Build it in a function, and give that as your_module:function."
        )
    if architecture.startswith(_LIBRARIES):
        return _from_library(architecture, pretrained=False)
    if ":" not in architecture:
        raise InputError(
            f"the architecture '{architecture}' is not timm/NAME, torchvision/NAME or "
            "your_module:function"
        )
    sys.path.append(os.getcwd())
    module, _, function = architecture.partition(":")
    return Source(getattr(importlib.import_module(module.removesuffix(".py")), function)())
