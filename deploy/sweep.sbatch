#!/bin/bash
# Runs one sweep to its end, however many walltimes that takes:
#   sbatch sweep.sbatch problem.toml --cluster slurm --jobs 20
# This job holds the client and the scheduler. Options after the file go to `fpde-dask run`.
#SBATCH --job-name=fpde-sweep
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
problem=$1
shift
name=${problem%.toml}

# The same command starts the sweep and resumes it.
fpde-dask run "$problem" --checkpoint "$name.checkpoint" -o "$name.nc" "$@" &
client=$!

# Shortly before the walltime: let the client save, then queue this job again.
trap 'kill -TERM "$client"; wait "$client"; code=$?
      if [ "$code" = 143 ]; then scontrol requeue "$SLURM_JOB_ID"; fi; exit "$code"' USR1
wait "$client"
