"""Times r2b2 and its peers on the same work, each on one thread, and prints the ratios."""

import argparse
import os
import tempfile
from pathlib import Path

from harness import Bench
from speed_attacks import apgd, forward, square
from speed_command import growth, jobs, start_up
from speed_defender import defender, photo_defender, serve, track_search
from speed_games import gaussian_process, table_game
from speed_gradients import gradients
from speed_photos import first_attack, own_time, photo_apgd, photo_queries
from speed_pictures import decoding

PARTS = (
    *(photo_apgd, photo_queries, photo_defender, own_time, first_attack, gradients, decoding),
    *(square, apgd, defender, track_search, start_up, growth, forward, serve, jobs),
    *(table_game, gaussian_process),
)


def main() -> None:
    by_name = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--builds", type=Path, nargs="+", required=True)
    parser.add_argument("--current-python", required=True, help="has PyTorch and BoTorch")
    parser.add_argument("--model", type=Path, required=True, help="ResNet-20 as TorchScript")
    parser.add_argument("--data", required=True, help="holds mnist and cifar-10-batches-bin")
    parser.add_argument("--photos", required=True, help="CSV of path and ImageNet label; 224 x 224")
    parser.add_argument("--earlier", type=Path, help="holds the Python package of another release")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    parser.add_argument("--runs", type=int, default=3, help="of each row that shows a range")
    args = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", R2B2_DATA=args.data)
    print("| Work | Ratio | Target | Measured |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.only:
            if name in ("own_time", "first_attack") and not args.earlier:
                continue
            by_name[name](Bench(args, Path(folder)))


if __name__ == "__main__":
    main()
