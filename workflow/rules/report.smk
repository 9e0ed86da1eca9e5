rule report:
    """Draw the figures and the page, and publish them with the dataset in results/<study>/."""
    localrule: True
    input:
        RUN + "/{study}/estimate.nc",
    output:
        report(RUN + "/{study}/convergence.png", caption="../report/convergence.rst", category="{study}", labels={"file": "Convergence"}),
        report(RUN + "/{study}/report.html", caption="../report/report.rst", category="{study}", labels={"file": "Report"}),
        RUN + "/{study}/published.json",
    log:
        RUN + "/logs/report_{study}.log",
    params:
        scripts=SCRIPTS,
        run=RUN,
    retries: 0
    shell:
        "{params.scripts}/report.py {params.run} {wildcards.study:q} {log:q}"


def all_reports(wildcards):
    """This is the first thing that Snakemake asks once it knows whether it is to run any job."""
    executing = workflow.execution_settings is not None
    on_cluster = executing and not workflow.dryrun and workflow.non_local_exec
    cores = workflow.resource_settings.nodes if on_cluster else workflow.resource_settings.cores
    return project.reports(executing, workflow.dryrun, min(cores or 1, 10_000))


rule summary:
    """Print the results, and fail unless every study converged."""
    localrule: True
    input:
        ancient(all_reports),
    output:
        LINKS + "/summary-{runs}.txt",
    params:
        scripts=SCRIPTS,
    retries: 0
    shell:
        "{params.scripts}/summary.py {output} {input:q}"
