"""The stages of the workflow, and the files that pass between them. Nothing here imports Snakemake."""
