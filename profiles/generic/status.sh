#!/bin/sh
# Prints running, success or failed for the job $1. A job that the scheduler has forgotten counts as a
# success: Snakemake then looks for its output, and retries the job if that is missing.
state=$(squeue --noheader --states=all --format=%T --jobs="${1%%;*}" 2>&1) || case $state in
    *"Invalid job id"*) state= ;;
    *) state=PENDING ;;  # the scheduler did not answer
esac
case $state in
    "" | COMPLETED) echo success ;;
    BOOT_FAIL | CANCELLED | DEADLINE | FAILED | NODE_FAIL | OUT_OF_MEMORY | PREEMPTED | TIMEOUT) echo failed ;;
    *) echo running ;;
esac
