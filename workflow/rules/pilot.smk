def earlier_runs(wildcards):
    """A run waits for those that draw some of its samples on another partition or account."""
    return [str(Run(f"{LINKS}/{token}").reports(LAST)) for token in run_of(wildcards).spec().get("after", [])]


rule pilot:
    """Compile the models, measure their variances, time and memory, and finish those that take only seconds."""
    input:
        earlier_runs,
    output:
        RUN + "/round_0/job_{job}.json",
    log:
        RUN + "/logs/pilot_{job}.log",
    params:
        scripts=SCRIPTS,
        run=RUN,
    threads: lambda wildcards: run_of(wildcards).resource("threads")
    resources:
        job_seconds=JOB_SECONDS,
        **job_resources(),
    shell:
        "{params.scripts}/pilot.py {params.run} {wildcards.job} {resources.job_seconds} {resources.try_number} {threads} {log}"
