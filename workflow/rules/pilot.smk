rule pilot:
    """Compile the model, and measure its variances, time and memory on the first levels."""
    output:
        RUN + "/pilot.json",
    log:
        RUN + "/logs/pilot.log",
    params:
        scripts=SCRIPTS,
        run=RUN,
    threads: lambda wildcards: run_of(wildcards).resource("threads")
    resources:
        job_seconds=JOB_SECONDS,
        **job_resources(),
    shell:
        "{params.scripts}/pilot.py {params.run} {resources.job_seconds} {threads} {log}"
