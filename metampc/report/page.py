"""Puts a report together."""

from dataclasses import dataclass, replace
from importlib.resources import files as package_files

import jinja2

from metampc import __version__
from metampc.report.canvas import styled, svg
from metampc.report.content import Measured, Surface
from metampc.report.sections import Section, controller_sections, headlines, study_sections
from metampc.spec.data import Spec
from metampc.studies.results import Study


@dataclass(frozen=True)
class Page:
    """The HTML, and the SVG of each figure in it by name."""

    html: str
    figures: dict[str, str]


def controller_page(measured: Measured, surface: Surface) -> Page:
    """For a bundle or an export."""
    record, tuning = measured.bundle.record, measured.bundle.tuning
    notes = (
        [f"From its training: {record.verdict}"]
        if record
        else ["This controller has not been trained."]
    )
    if tuning.every and tuning.horizon:
        when = "at every step" if tuning.every == 1 else f"every {tuning.every} steps"
        often = ", or as often as its budget allows" * bool(tuning.budget)
        notes.append(f"Here it solves {when}{often}, with horizon {tuning.horizon}.")
    with styled():
        sections = list(controller_sections(measured, surface))
        kind = f"Controller · {measured.solver} in {measured.precision}"
        return _page(measured.bundle.spec, kind, " ".join(notes), sections, measured)


def study_page(study: Study, spec: Spec, featured: tuple[str, Measured] | None) -> Page:
    """`featured` is one of the study's bundles, with its path, to show in detail."""
    note = (
        "Results are on episodes that played no part in training or in any choice. Intervals are "
        "over episodes; the rows of the seeds show how much training varies. * marks the best on "
        "validation."
    )
    if study.missing:
        note += f" The study is unfinished: {len(study.missing)} controllers have no result yet."
    with styled():
        sections = list(study_sections(study, spec))
        if featured:
            path, measured = featured
            note = f"The figures above are of {path}, the best of its seeds on validation. {note}"
            first, *rest = controller_sections(measured, None)
            sections.append(replace(first, short="Best seed", title=f"One episode of {path}"))
            sections += [replace(section, short="") for section in rest]
        kind = f"Study · {study.solver}"
        return _page(spec, kind, note, sections, featured[1] if featured else None)


def _page(
    spec: Spec, kind: str, note: str, sections: list[Section], measured: Measured | None
) -> Page:
    figures = {p.name: svg(p.figure) for section in sections for p in section.pictures}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = package_files("metampc.report").joinpath("page.html.j2").read_text("utf-8")
    html = environment.from_string(template).render(
        spec=spec,
        kind=kind,
        note=note,
        headlines=headlines(measured) if measured else [],
        sections=sections,
        figures=figures,
        version=__version__,
        origin=measured.origin if measured else "",
    )
    return Page(html, figures)
