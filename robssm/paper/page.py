"""Write the page, its figures and its tables from the stored results. Nothing is fitted here."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib.style

from robssm.paper import published, store
from robssm.paper.assessment import load_assessment
from robssm.paper.assessment_figures import assessment_pictures
from robssm.paper.assessment_tables import assessment_tables
from robssm.paper.cells import Cells, load_cells
from robssm.paper.drawing import STYLE, rho_exhibits
from robssm.paper.exhibits import Exhibit
from robssm.paper.settings import FULL, Settings
from robssm.paper.study import duration
from robssm.paper.study_figures import study_pictures
from robssm.paper.study_tables import study_tables


@dataclass(frozen=True)
class Section:
    title: str
    about: str
    exhibits: list[Exhibit]
    warnings: list[str]


def write_page(out: Path, settings: Settings, data_fault: str | None = None) -> tuple[Path, list[str]]:
    """The page, and the warnings on it. `data_fault` says why the pollock data could not be had."""
    out.mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context(["default", STYLE]):
        sections = [
            Section("The ρ function", "", [*rho_exhibits()], []),
            _study_section(load_cells(out, settings), settings),
            _data_section(out, settings, data_fault),
        ]
        _write_files(out, [exhibit for section in sections for exhibit in section.exhibits])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = out / "index.html"
    text = environment.get_template("page.html.j2").render(sections=sections, is_full=settings == FULL)
    page.write_text(text, encoding="utf-8")
    return page, [warning for section in sections for warning in section.warnings]


def _write_files(out: Path, exhibits: list[Exhibit]) -> None:
    """The last page's files go first, so that none left from a quick run passes for the full one's."""
    listing = out / store.FOLDER / "files.json.gz"
    for name in (store.load(listing) or {}).get("files", []):
        (out / Path(name).name).unlink(missing_ok=True)
    store.save(listing, {"files": [exhibit.file for exhibit in exhibits]})
    for exhibit in exhibits:
        exhibit.write(out)


def _study_section(cells: Cells, settings: Settings) -> Section:
    title = "Simulation study"
    if not cells:
        return Section(title, "", [], ["The simulation study has not been run: make paper-simulation."])
    records = [record for cell in cells.values() for record in cell.records.values()]
    wanted, warnings = settings.samples * len(cells), []
    if len(records) < wanted:
        warnings.append(
            f"The simulation study is incomplete: {len(records):,} of {wanted:,} samples are stored."
        )
    if outdated := sum(record["version"] != store.estimator_version() for record in records):
        warnings.append(
            f"{outdated:,} of {len(records):,} stored samples were fitted by another version of the "
            f"estimator's code. To fit them again, delete the folder {store.FOLDER} beside the page."
        )
    waited, cpu = (duration(sum(record[key] for record in records)) for key in ("waited", "cpu_seconds"))
    about = (
        f"{settings.samples} samples for each model and scenario, with the seed {settings.seed}. "
        f"Contamination takes {published.SHIFT:g} from the log catch of age {published.CONTAMINATED_AGE} in "
        f"{published.CONTAMINATED_YEAR}. The paper's estimator is corrected with "
        f"{settings.study_replicates:,} replicates, and the reweighted one with {settings.our_replicates}. "
        f"The study took {waited} ({cpu} of processor time) on "
        f"{', '.join(sorted({record['processor'] for record in records}))}."
    )
    first, *tables = study_tables(cells)
    return Section(
        title, about, [first, *study_pictures(cells, True), *tables, *study_pictures(cells, False)], warnings
    )


def _data_section(out: Path, settings: Settings, fault: str | None) -> Section:
    title, assessment = "North Sea pollock", load_assessment(out, settings)
    if not assessment:
        return Section(title, "", [], [fault or "The pollock data have not been fitted: make paper-data."])
    warnings = [f"{fault} The fits shown are the stored ones of an earlier run."] if fault else []
    warnings += [
        f"The fit {name} of the model {model} did not converge. {fit.fault}"
        for model, fits in assessment.items()
        for name, fit in fits.items()
        if fit.fault
    ]
    about = f"With the paper's c and {settings.data_replicates:,} replicates. Figure S4, a map, is left out."
    return Section(title, about, [*assessment_pictures(assessment), *assessment_tables(assessment)], warnings)
