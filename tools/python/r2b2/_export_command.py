"""r2b2 export."""

import argparse
import json
import sys
from fractions import Fraction

from r2b2 import _core
from r2b2._export import export

_EXAMPLES = """examples:
  r2b2 export timm/resnet18.a1_in1k --out resnet18
  r2b2 export google/vit-base-patch16-224 --out vit
  r2b2 export torchvision/resnet18 --out resnet18
  r2b2 export best.pth --architecture timm/resnet18 --classes names.txt --out mine"""


def shape(text: str) -> list[int]:
    channels, height, width = map(int, text.lower().split("x"))
    return [channels, height, width]


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def share(text: str) -> float:
    return float(Fraction(text))


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(
        "r2b2 export",
        description="Write a PyTorch model as a folder that --model takes.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    flags.add_argument("model", help="a name, a folder from Hugging Face, or a checkpoint")
    flags.add_argument("--out", required=True, help="a new folder")
    flags.add_argument(
        "--architecture", help="of a checkpoint: timm/NAME, torchvision/NAME or module:function"
    )
    flags.add_argument("--weights", help="which of a checkpoint's sets, such as state_dict")
    flags.add_argument("--input-shape", type=shape, help="such as 3x224x224")
    flags.add_argument("--mean", type=numbers, help="the model takes (pixel - mean) / std")
    flags.add_argument("--std", type=numbers)
    flags.add_argument("--crop", type=share, help="the share of a picture's center that it sees")
    flags.add_argument("--classes", help="a file of the class names, in the order of the outputs")
    flags.add_argument("--output-key", help="the key or position of the scores among its outputs")
    flags.add_argument("--outputs", choices=["logits", "probabilities", "log-probabilities"])
    flags.add_argument(
        "--gradients",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="also write PyTorch's own program, for operators that have no gradient in ONNX",
    )
    flags.add_argument(
        "--trust-pickle", action="store_true", help="load a checkpoint that runs code"
    )
    flags.add_argument("--json", action="store_true", help="print one JSON document")
    return flags


def run(words: list[str]) -> int:
    """Returns the exit status."""
    arguments = vars(parser().parse_args(words))
    as_json = arguments.pop("json")
    try:
        if arguments["classes"]:
            arguments["classes"] = _core.read_classes(arguments["classes"])
        done = export(**arguments)
    except Exception as error:  # The libraries raise all kinds, with pages of advice.
        cause = str(error).strip().partition("\n")[0]
        ours = isinstance(error, _core.InputError | _core.ModelError)
        if not ours:
            cause = f"cannot export {arguments['model']}: {type(error).__name__}: {cause}"
        print(f"error: {cause}", file=sys.stderr)
        return 1 if isinstance(error, _core.ModelError) else 2
    if as_json:
        print(json.dumps(done))
        return 0
    print(f"Wrote {', '.join(done['files'])} to {done['folder']}.")
    print(f"Its probabilities are within {done['difference']:.1g} of PyTorch's.")
    if "picture_difference" in done:
        print(
            f"On a picture they are within {done['picture_difference']:.1g} of its own pipeline's."
        )
    return 0
