import os
from pathlib import Path

from mlmc_pkg.pipeline.project import LINKS, Project, launcher
from mlmc_pkg.pipeline.run import Run

ROOT = Path(str(workflow.current_basedir.get_path_or_uri(secret_free=True))).absolute().parents[1]
RUN = LINKS + "/{run}"
SCRIPTS = launcher(ROOT / "scripts")
JOB_SECONDS = 120  # the target length of a sampling job; the cluster profiles raise it


def open_project():
    """Load and check the config. Its files are read again, as Snakemake's YAML misreads numbers and names."""
    if not workflow.is_main_process:
        return None  # a cluster job reads its run's frozen spec
    if Path(workflow.main_snakefile).resolve() != (ROOT / "Snakefile").resolve():  # part of another workflow
        files = [Path(config["configfile"])] if "configfile" in config else []
        return Project.open(files, {key: config[key] for key in ("results", "studies") if key in config})
    settings = workflow.config_settings
    files = [Path(file) for file in [os.environ.pop("MLMC_CONFIG", ""), *settings.configfiles] if file]
    files = [file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file for file in files]
    settings.configfiles = []  # so that a queued job is not broken by an edit
    demo = [] if files or "studies" in settings.config else [ROOT / "config/config.yaml"]
    return Project.open(files + demo, settings.config)


project = open_project()

if "PROGRESS" in {quiet.name for quiet in workflow.output_settings.quiet or []}:
    CHATTER = ("Select jobs to", "Execute ", "DAG of jobs will", "Updating checkpoint")
    logger.addFilter(lambda record: not str(record.msg).startswith(CHATTER))
    logger.addFilter(lambda record: "/summary.py " not in str(record.msg))  # it has said why it failed


def run_of(wildcards):
    return Run(f"{LINKS}/{wildcards.run}")


def asks(name, default=None):
    """A resource of a sampling job, or of the pilot, which is round 0."""
    return lambda wildcards, attempt: (
        run_of(wildcards).resource(name, attempt, wildcards.get("round", 0), wildcards.get("job", 0)) or default
    )


def job_resources():
    """Naming a partition or an account hides the profile's, so they are named only if a study does so."""
    resources = {"runtime": asks("runtime"), "mem_mb": asks("mem_mb")}
    for name in ("partition", "account"):
        if project and any(getattr(study.spec.resources, name) for study in project.stale.values()):
            default = (workflow.resource_settings.default_resources or {}).get(f"slurm_{name}")
            resources[f"slurm_{name}"] = asks(name, default and str(default.raw).strip("'\""))
    return resources


wildcard_constraints:
    run="[0-9a-f]{12}",
    round="[0-9]+",
    job="[0-9]+",
    study="[^/]+",
