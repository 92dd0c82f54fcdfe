#!/usr/bin/env bash
# Spreads a run over a Slurm job array, and merges the shards once all are done.
# Usage: submit.sh SHARDS OUT evaluate|play [FLAGS...]
# OUT must be on a file system that all nodes share. Submit again to finish a run that failed.
set -euo pipefail
shards=$1 out=$2
shift 2
task=$(dirname "$0")/task.sbatch

array=$(sbatch --parsable --array="1-$shards" "$task" "$@" --shard "slurm/$shards" --out "$out")
sbatch --parsable --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes "$task" report "$out"
