#!/usr/bin/env bash
# One config as a Slurm job array that outlives the time limit:
#   sbatch scripts/array.sbatch ring.toml
#   fkclone merge ring.task-*.h5 -o ring.h5      # once all tasks have ended
# Flags after the config go to `fkclone run`. Set the sizes below, or give them to sbatch.
# A task goes on with its file if that was begun from the same config and flags, and otherwise says what differs.
#SBATCH --array=0-7
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

config=$1
file=$(basename "$config" .toml).task-$SLURM_ARRAY_TASK_ID.h5

# Slurm sends the signal to the step, and fkclone answers it with a checkpoint and the status 3.
threads=${SLURM_CPUS_PER_TASK:-1}
srun --cpus-per-task="$threads" fkclone run "$@" --shard auto --output "./$file" --resume --threads "$threads"
status=$?
if ((status == 3)); then
    exec scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
