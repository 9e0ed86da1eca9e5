def last_plan(wildcards):
    """Walk the rounds until one needs no more samples. A study that is up to date needs no plan."""
    run, number = run_of(wildcards), 1
    if wildcards.study not in project.stale or wildcards.run != project.runs[wildcards.study]:
        return []
    while checkpoints.allocate.get(run=wildcards.run, round=number) and run.jobs(number):
        number += 1
    return [str(run.plan_file(number))]


rule aggregate:
    """Combine the shards into the study's xarray dataset."""
    localrule: True
    input:
        last_plan,
    output:
        RUN + "/{study}/estimate.nc",
    log:
        RUN + "/logs/aggregate_{study}.log",
    params:
        scripts=SCRIPTS,
        run=RUN,
    retries: 0
    shell:
        "{params.scripts}/aggregate.py {params.run} {wildcards.study:q} {log:q}"
