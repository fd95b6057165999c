#!/usr/bin/env bash
# Run a command on Dask workers that are Slurm jobs of their own. With sithss's environment active:
#
#     sbatch deploy/slurm/job.sbatch sithss segment scene.tif scene.zarr --mean-area 256
#
# This job holds only the scheduler and the client. When it is preempted, or its time runs out, it
# goes back in the queue, and sithss resumes from the store.
#
#SBATCH --job-name=sithss
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
set -euo pipefail

# Slurm runs a copy of this script, so it cannot find its neighbours by itself.
recipe=${SITHSS_SLURM_RECIPE:-deploy/slurm}
max_restarts=20

requeue() {
    kill -TERM "$driver"
    wait "$driver" || true
    if ((${SLURM_RESTART_COUNT:-0} >= max_restarts)); then
        echo "Still not done after $max_restarts restarts; submit again to go on." >&2
        exit 1
    fi
    echo "Out of time; going back in the queue."
    scontrol requeue "$SLURM_JOB_ID"
    exit
}

if [[ ! -f $recipe/with_workers.py ]]; then
    echo "There is no $recipe/with_workers.py; set SITHSS_SLURM_RECIPE to its folder." >&2
    exit 1
fi

# In the background, because bash handles a signal only between commands.
python "$recipe/with_workers.py" "$@" &
driver=$!
trap requeue USR1
# Preemption signals only this shell; the driver must hear of it to cancel its workers' jobs.
trap 'kill -TERM "$driver"; wait "$driver"' TERM
wait "$driver"
