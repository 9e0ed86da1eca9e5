"""estimates.csv and index.html, which cover every study of the config that was run last."""

import base64
import csv
import io
import math
from pathlib import Path
from typing import Any

from mlmc_pkg.files import path_digest, read_json, write_atomically, write_json
from mlmc_pkg.pipeline.run import OVERVIEW, Run, latest_file, runs_folder, stamp_file
from mlmc_pkg.reporting.report.templates import ANSWER, Columns, readable, render
from mlmc_pkg.text import spreadsheet_text

MOST_ROWS = 40
"""Of one study, on the page."""


def write_overview(results: Path) -> bool:
    """Whether every study converged."""
    latest = read_json(latest_file(results))
    stamps = {name: read_json(stamp_file(results, name)) for name in latest["studies"]}
    entries = {
        name: read_json(Run(runs_folder(results) / stamp["run"]).reports(stamp["wave"]) / name / "overview.json")
        for name, stamp in stamps.items()
    }
    failed = sum(not stamp["converged"] for stamp in stamps.values())
    write_atomically(results / "estimates.csv", _csv([entry["columns"] for entry in entries.values()]))
    write_atomically(results / "index.html", _page(entries, failed))
    write_json(latest_file(results), latest | {"files": {file: path_digest(results / file) for file in OVERVIEW}})
    return not failed


def _csv(tables: list[Columns]) -> str:
    names = [*dict.fromkeys(name for table in tables for name in table if name not in ANSWER), *ANSWER]
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, names))
    for table in tables:
        blank = [""] * len(table["study"])
        writer.writerows(zip(*(map(_cell, table.get(name, blank)) for name in names)))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def _page(entries: dict[str, dict[str, Any]], failed: int) -> str:
    """Studies of a single number, with nothing to remark on, share one table."""
    scalars, others = list[Any](), list[Any]()
    for name, entry in entries.items():
        figures = [(caption, base64.b64decode(image)) for caption, image in entry["figures"]]
        study: dict[str, Any] = entry | {
            "name": name,
            "figures": figures,
            "shown": readable(entry["columns"], MOST_ROWS),
        }
        is_scalar = study["shown"]["header"][:2] == ["tolerance", "estimate"] and not (figures or entry["warnings"])
        (scalars if is_scalar else others).append(study)
    return render("index.html", title="Results", count=len(entries), failed=failed, scalars=scalars, others=others)
