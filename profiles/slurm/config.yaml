# snakemake --profile profiles/slurm, or mlmc run FILE --profile slurm. See docs/clusters.md.
executor: slurm
jobs: 100
retries: 2                      # each with more time and memory
latency-wait: 60
slurm-status-command: squeue    # needs no accounting database
slurm-no-account: true
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 5
set-resources:                  # the target length of a job
  pilot: {job_seconds: 1800}
  allocate: {job_seconds: 1800}
