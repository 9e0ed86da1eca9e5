# Any scheduler with a submit command. This one is Slurm's; docs/clusters.md has PBS, SGE and LSF.
executor: cluster-generic
jobs: 100
retries: 2                      # each with more time and memory
latency-wait: 60
seconds-between-status-checks: 5
cluster-generic-submit-cmd: >-
  sbatch --parsable --output=/dev/null --cpus-per-task={threads} --mem={resources.mem_mb} --time={resources.runtime}
# Without this, a job that the scheduler kills would be waited for for ever.
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: scancel
set-resources:                  # the target length of a job
  pilot: {job_seconds: 1800}
  allocate: {job_seconds: 1800}
