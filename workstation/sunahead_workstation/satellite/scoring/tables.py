"""Satellite scores as Markdown, and as a page with error maps."""

from collections.abc import Iterator
from html import escape

import numpy as np
from matplotlib.figure import Figure

from sunahead_workstation.evaluation import report
from sunahead_workstation.evaluation.plots import svg
from sunahead_workstation.satellite.scoring.scores import (
    LeadMetrics,
    SatelliteEvaluation,
    SatelliteScores,
)

# It maps each metric to its title and its format.
_Columns = dict[str, tuple[str, str]]

_ALBEDO: _Columns = {
    "mbe": ("MBE", "+.3f"),
    "mae": ("MAE", ".3f"),
    "rmse": ("RMSE", ".3f"),
    "relative_rmse": ("RMSE / mean", ".0%"),
    "skill": ("Skill", ".1%"),
    "skill_over_blurred": ("Skill over blurred motion", ".1%"),
    "ssim": ("SSIM", ".2f"),
    "psnr": ("PSNR, dB", ".1f"),
}
_GHI: _Columns = {
    "mbe": ("MBE", "+.0f"),
    "mae": ("MAE", ".0f"),
    "rmse": ("RMSE", ".0f"),
    "skill": ("Skill", ".1%"),
    "coverage": ("Band's coverage", ".0%"),
}


def markdown(evaluation: SatelliteEvaluation) -> str:
    """Format a table for the clouds, and one for the station if it has measurements."""
    lines = [_heading(evaluation.scores), ""]
    for title, (titles, *rows) in _tables(evaluation.scores):
        table = (titles, ["---"] * len(titles), *rows)
        lines += [title, "", *(f"| {' | '.join(row)} |" for row in table), ""]
    return "\n".join(lines)


def page(evaluation: SatelliteEvaluation) -> str:
    """Return an HTML page that needs no other file and runs no script."""
    parts = [f"<p><strong>{escape(_heading(evaluation.scores))}</strong></p>"]
    for title, rows in _tables(evaluation.scores):
        cells = ([escape(cell) for cell in row] for row in rows)
        parts += [f"<p>{escape(title)}</p>", report.grid(next(cells), cells)]
    if evaluation.maps:
        parts.append(report.figure("RMSE at each pixel", _error_maps(evaluation)))
    return report.document(parts)


def _heading(scores: SatelliteScores) -> str:
    """Return a line that says what was scored."""
    counts = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in scores.frames.items())
    return f"{scores.data.capitalize()} data, {scores.days} day(s). Frames: {counts}."


def _tables(scores: SatelliteScores) -> Iterator[tuple[str, list[list[str]]]]:
    """Yield the title and the rows of each table that has scores."""
    if scores.clouds:
        title = "Albedo, on the pixels that cloud motion can reach. Skill is over persistence."
        yield title, _rows(scores.clouds, _ALBEDO)
    if scores.station:
        title = "The station's GHI in W/m², as 15-minute means. Skill is over smart persistence."
        yield title, _rows(scores.station, _GHI)


def _rows(methods: dict[str, dict[int, LeadMetrics]], columns: _Columns) -> list[list[str]]:
    """Return a row of titles, and then a row for each lead and method."""
    rows = [["Lead, min", "Method", "Cases", *(title for title, _ in columns.values())]]
    for lead in next(iter(methods.values())):
        for name, by_lead in methods.items():
            values = (
                (by_lead[lead].metrics[key].value, form) for key, (_, form) in columns.items()
            )
            cells = ("" if value is None else format(value, form) for value, form in values)
            rows.append([str(lead), name, str(by_lead[lead].cases), *cells])
    return rows


def _error_maps(evaluation: SatelliteEvaluation) -> bytes:
    """Plot each method's and lead's RMSE map on one colour scale, as SVG."""
    methods = list(dict.fromkeys(method for method, _ in evaluation.maps))
    leads = sorted({lead for _, lead in evaluation.maps})
    figure = Figure((2.3 * len(methods) + 1, 2 * len(leads)), layout="constrained")
    grid = figure.subplots(len(leads), len(methods), squeeze=False)
    highest = max(float(np.nanquantile(errors, 0.99)) for errors in evaluation.maps.values())
    for (method, lead), errors in evaluation.maps.items():
        axes = grid[leads.index(lead), methods.index(method)]
        image = axes.imshow(errors, vmin=0, vmax=highest)
        axes.set_title(f"{method}, {lead} min", fontsize=7, parse_math=False)
        axes.set(xticks=[], yticks=[])
    figure.colorbar(image, ax=grid, label="albedo; blank where never scored", shrink=0.6)
    return svg(figure)
