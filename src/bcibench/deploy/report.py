"""Reading the report that the runner wrote on another machine."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from bcibench.deploy.runner import FORMAT_VERSION
from bcibench.errors import InputError
from bcibench.utils.files import check_format, read_json


class _Row(BaseModel, allow_inf_nan=False):
    runtime: str
    precision: str
    detail: str
    batch_size: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    trials_per_second: float
    accuracy: float | None
    agreement: float
    max_difference: float
    passed: bool


class _Device(BaseModel):
    name: str
    is_jetson: bool


class _Input(BaseModel):
    shape: list[int]


class _Bundle(BaseModel):
    model: str
    run_id: str | None
    classes: list[str]
    input: _Input
    opset: int
    trials: str
    n_trials: int
    dataset: str | None
    synthetic: bool


class _Report(BaseModel):
    device: _Device
    bundle: _Bundle
    rows: list[_Row] = Field(min_length=1)
    absent: dict[str, str]
    tolerances: dict[str, float]
    passed: bool


def read_report(path: Path) -> dict[str, Any]:
    content = read_json(path)
    check_format(content, FORMAT_VERSION, path)
    try:
        _Report.model_validate(content, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{path} is not a report of runner.py ({where}: {first['msg']}). Run it again."
        ) from None
    return content
