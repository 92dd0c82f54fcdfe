"""Runs split over machines, and the shell's completion."""

import os
import re
import subprocess

import pytest

RUNS = {
    "evaluate": "--dataset fashion-mnist --images 8 --queries 40 --attack square,random "
    "--defense none,r2b2",
    "play": "--dataset fashion-mnist --images 2 --repeats 2 --rounds 10 --samples 20",
}
TABLES = "play --game synthetic --tables 2 --rounds 10"


def contents(folder):
    """Without the minute at which the run started."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {
        str(file.relative_to(folder)): sorted(file.read_bytes().splitlines())
        if file.name == "results.jsonl"
        else re.sub(rb"\d{4}-\d\d-\d\d \d\d:\d\d UTC", b"", file.read_bytes())
        for file in files
    }


@pytest.mark.parametrize("command", RUNS)
def test_merged_shards_are_the_folder_of_one_machine(r2b2, tmp_path, command):
    whole = r2b2.json(command, RUNS[command], "--out whole")
    for shard in range(3):
        r2b2.run(command, RUNS[command], f"--shard {shard}/3 --out part{shard}")
    assert r2b2.json("report part2 part0 part1 --out merged") == whole
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert r2b2.json(command, RUNS[command], "--out merged") == whole


def test_a_missing_unfinished_doubled_or_foreign_shard_is_named(r2b2, tmp_path):
    for name, flags in {"a": "1/2", "b": "2/2", "c": "2/2 --seed 1", "d": "2/3"}.items():
        r2b2.run(TABLES, f"--shard {flags} --out {name}")
    assert "shard 2/2 (also written 0/2) is missing" in r2b2.error("report a")
    assert "shard 1/2 is there twice" in r2b2.error("report a a b")
    assert "shard 2/2 in c is not from the same run as a: seed" in r2b2.error("report a c")
    assert "number of shards differs" in r2b2.error("report a d")
    assert "holds another run" in r2b2.error("report a b --out a")
    (tmp_path / "b/shard.done").unlink()
    assert "shard 2/2 in b is unfinished" in r2b2.error("report a b")
    assert not (tmp_path / "results").exists()
    assert "a folder of its own" in r2b2.error(TABLES, "--shard 2/2 --out a")
    for text in ("3/2", "1", "1/0", "-1/2", "a/b", "1/2/3", "/"):
        assert "must be I/N" in r2b2.error(TABLES, f"--shard={text}")


def test_the_tasks_of_a_slurm_array_share_one_folder(r2b2):
    assert "sbatch --array" in r2b2.error(TABLES, "--shard slurm")
    for task in (4, 5):
        array = {"ID": task, "MIN": 4, "MAX": 5, "COUNT": 2}
        r2b2.env |= {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in array.items()}
        r2b2.run(TABLES, "--shard slurm --out run")
    assert r2b2.json("report run") == r2b2.json(TABLES)


@pytest.mark.parametrize(
    "line, offered",
    [
        ("ev", ["evaluate"]),
        ("evaluate --que", ["--queries"]),
        ("evaluate --norm ''", ["linf", "l2", "l0", "patch", "l1"]),
        ("evaluate --defense none,sq", ["none,squeeze"]),
        ("evaluate --model ''", []),
        ("reproduce pred", ["predator-prey"]),
        ("train v", ["vae"]),
    ],
)
def test_bash_completes_commands_flags_and_values(line, offered):
    script = f"""source <("$0" completion bash); COMP_WORDS=(r2b2 {line})
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _r2b2; echo "${{COMPREPLY[@]}}" """
    words = subprocess.check_output(["bash", "-c", script, os.environ["R2B2"]], text=True)
    assert words.split() == offered


def test_every_command_shows_an_example(r2b2):
    commands = [line.split()[0] for line in r2b2.run("--help").split("\n\n")[2].splitlines()]
    assert len(commands) == 13
    for command in commands:
        assert f"r2b2 {command}" in r2b2.run(command, "--help").split("Example")[1]
