#!/usr/bin/env bash
# Runs r2b2 with the given arguments. A task that is preempted returns to the queue, and then
# resumes from its folder. Add your partition, time and cores here; r2b2 uses the cores it is given.
#SBATCH --job-name=r2b2
#SBATCH --requeue
#SBATCH --open-mode=append
exec r2b2 "$@"
