# config -> pilot -> allocate -> sample -> aggregate -> report
#                       ^-----------'


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        [project.summary_file()] if project else [],


include: "workflow/rules/pilot.smk"
include: "workflow/rules/allocate.smk"
include: "workflow/rules/sample.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"
