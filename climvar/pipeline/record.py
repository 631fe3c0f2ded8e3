"""run.json: what a run read, did and found. The report is drawn from this alone."""

import json
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from climvar.core.errors import InputError
from climvar.pipeline.folder import OutputFile, OutputFolder
from climvar.pipeline.hashing import file_hash

FORMAT = "climvar run"
FORMAT_VERSION = 1
RECORD_FILE = "run.json"
REPORT_FILE = "report.html"
EVIDENCE_LEVEL = 0.05
#: The name of the one region of a pipeline that lists none.
WHOLE_DOMAIN = "domain"


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class InputFile(BaseModel):
    path: str
    bytes: int
    sha256: str
    stamp: str | None = None


class Source(BaseModel):
    title: str
    version: str | None = None
    licence: str | None = None
    citation: str | None = None


class Window(BaseModel):
    """The years analysed. `key` lets the next run reuse a moving window that the data settled."""

    start: int
    end: int
    key: str | None = None


class Variable(BaseModel):
    name: str
    long_name: str | None = None
    units: str | None = None
    spatial_pattern: str | None = None
    missing_share: float


class SampleSummary(BaseModel):
    digest: str
    first_month: str
    last_month: str
    locations: int
    zones: dict[str, int]
    zone_names: dict[str, str]
    graph_rule: str
    graph_edges: int
    variables: list[Variable]


class Link(BaseModel):
    source: str
    target: str
    lag: int
    selected: bool
    effect: float
    p_value: float | None = None
    q_value: float | None = None
    frequency: float | None = None
    effect_low: float | None = None
    effect_high: float | None = None

    @property
    def supported(self) -> bool:
        return self.q_value is not None and self.q_value <= EVIDENCE_LEVEL


class Diagnostic(BaseModel):
    check: str
    ok: bool
    finding: str
    advice: str


class FitSummary(BaseModel):
    """`links` holds the links between different variables that were selected or have q ≤ 0.05."""

    lags: int
    locations: int
    steps: int
    step: str
    differenced: bool
    deseasonalized: bool
    pooled: bool
    penalties: dict[str, float | None]
    possible_links: int
    tested_links: int
    links: list[Link]
    uniform_variables: list[str]
    diagnostics: list[Diagnostic]

    @property
    def supported(self) -> list[Link]:
        return [link for link in self.links if link.supported]

    @property
    def only_selected(self) -> list[Link]:
        return [link for link in self.links if not link.supported]


class Figure(BaseModel):
    name: str
    kind: str
    title: str
    caption: str


class Changes(BaseModel):
    """Links with q ≤ 0.05 that a fit gained or lost since the run before."""

    gained: list[Link]
    lost: list[Link]

    @property
    def any(self) -> bool:
        return bool(self.gained or self.lost)


class Part(BaseModel):
    """One piece of work, named by its folder.

    A part that failed, or was skipped because another failed, keeps its last good results, if any.
    """

    folder: str
    kind: Literal["sample", "fit", "figures"]
    region: str
    analysis: str | None = None
    lags: int | Literal["auto"] | None = None
    zone: str | None = None
    status: Literal["done", "reused", "failed", "skipped"] = "done"
    error: str | None = None
    key: str = ""
    finished: str | None = None
    seconds: float = 0.0
    warnings: list[str] = Field(default_factory=list)
    files: list[OutputFile] = Field(default_factory=list)
    sample: SampleSummary | None = None
    fit: FitSummary | None = None
    figures: list[Figure] = Field(default_factory=list)
    changes: Changes | None = None

    @property
    def current(self) -> bool:
        return self.status in ("done", "reused")

    @property
    def model(self) -> str:
        return f"{self.analysis} VAR({self.lags})"

    @property
    def label(self) -> str:
        region = [] if self.region == WHOLE_DOMAIN else [self.region]
        if self.kind == "sample":
            return " / ".join([*region, "data"])
        what = "figures" if self.kind == "figures" else self.zone or "all locations"
        return " / ".join([*region, self.model, what])


class Run(BaseModel):
    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    title: str
    status: Literal["done", "failed"]
    started: str
    seconds: float
    previous_run: str | None = None
    versions: dict[str, str]
    settings: dict[str, Any]
    seeds: dict[str, int]
    years: Window | None = None
    sources: list[Source]
    inputs: list[InputFile]
    warnings: list[str]
    parts: list[Part]
    report: OutputFile | None = None

    @property
    def files(self) -> list[OutputFile]:
        return [file for part in self.parts for file in part.files] + ([self.report] if self.report else [])

    @property
    def failures(self) -> dict[str, list[str]]:
        """The labels of the failed parts, under the cause that they share."""
        causes: dict[str, list[str]] = {}
        for part in self.parts:
            if part.status == "failed":
                causes.setdefault(part.error or "", []).append(part.label)
        return causes

    @property
    def notes(self) -> list[tuple[str, str]]:
        """Every warning, after the label of the part that gave it."""
        of_parts = [(part.label, text) for part in self.parts for text in part.warnings]
        return [("", text) for text in self.warnings] + of_parts


def previous_run(folder: OutputFolder) -> Run | None:
    """The record of the run before. A folder whose record or report is not climvar's is refused."""
    file = folder.root / RECORD_FILE
    run = _parse(file.read_bytes(), str(file)) if file.is_file() else None
    if run and not folder.knows(RECORD_FILE):
        folder.adopt([*run.files, OutputFile(path=RECORD_FILE, sha256=file_hash(file))])
    if not folder.may_write(RECORD_FILE):
        raise InputError(
            f"{file} was edited, or was not written by climvar, so it will not be replaced. "
            "Move it away, or use another --out."
        )
    if run is None and not folder.knows(RECORD_FILE) and not folder.may_write(REPORT_FILE):
        raise InputError(
            f"{folder.root / REPORT_FILE} was not written by a run in this folder, so it will not be "
            "replaced. Move it away, or use another --out."
        )
    return run


def _parse(content: bytes, name: str) -> Run | None:
    try:
        fields = json.loads(content)
    except ValueError:
        return None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        return None
    if fields.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {fields.get('format_version')}, and this climvar reads version "
            f"{FORMAT_VERSION}. Upgrade climvar, or use another --out."
        )
    try:
        return Run.model_validate(fields)
    except ValidationError:
        return None
