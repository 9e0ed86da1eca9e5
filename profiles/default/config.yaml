# Snakemake applies this to every run, on top of any --profile.
keep-going: true        # one study's fault does not stop the others
nolock: true            # the workflow has its own lock, which a killed run releases
scheduler: greedy
rerun-triggers: mtime   # what is stale is decided from the config and the store
quiet: [rules, host, reason, progress]  # the allocation step reports progress
