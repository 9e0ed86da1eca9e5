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
    return project.reports(invocation.executing, invocation.dry, invocation.cores)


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
