"""The study file: its keys, and reading it. docs/guides/studies.md describes each key."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    create_model,
    model_validator,
)

from gem5_configs.geometry import STRUCTURES
from mustache.studies.mistakes import Key, Mistakes, shortened
from mustache.studies.toml_file import read_toml
from mustache_base.errors import InputError
from replacement.specs import suggest
from traces.io.read_options import Radix, ReadOptions
from traces.opening import open_trace
from traces.streams import with_pc_stream
from traces.trace import Trace

FORMAT_VERSION = 1
MOST_JOBS = 100_000

_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _seconds(value: Any) -> float:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([smhd])", str(value))
    if not match or not float(match[1]):
        raise ValueError(f'{value!r} is not a length of time, such as "90s", "30m", "12h" or "2d"')
    return float(match[1]) * _SECONDS_IN[match[2]]


def _printable(text: str) -> str:
    if not text.strip() or re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError("it must be one line of text, and not blank")
    return text


def _without_null(text: str) -> str:
    if "\0" in text:
        raise ValueError("it holds a null character")
    return text


def _distinct(values: list[Any]) -> list[Any]:
    if not values or len(set(values)) < len(values):
        raise ValueError("it must list at least one, and each only once")
    return values


def _structure_name(name: str) -> str:
    if name not in STRUCTURES:
        raise ValueError(f"there is no structure '{name}'. {suggest(name, STRUCTURES)}")
    return name


def _whole(value: Any) -> Any:
    """TOML reads 5e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Duration = Annotated[float, BeforeValidator(_seconds)]
Line = Annotated[str, AfterValidator(_printable)]
Text = Annotated[str, AfterValidator(_without_null)]
Count = Annotated[NonNegativeInt, BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Words = Annotated[
    list[Text],
    BeforeValidator(lambda value: shlex.split(value) if isinstance(value, str) else value),
    Field(min_length=1),
]
Flags = dict[str, Annotated[Any, BeforeValidator(_whole)]]
StructureName = Annotated[str, AfterValidator(_structure_name)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )


class TraceKeys(Table):
    """Flags that `mustache replay` and `mustache train` share."""

    warmup: Annotated[float, Field(ge=0, le=1)] | None = None
    stream: Literal["data", "pc+data"] | None = None
    upper: PositiveInt | None = None
    format: Line | None = None
    block_size: PositiveInt | None = None
    columns: Line | None = None
    delimiter: Line | None = None
    radix: Radix | None = None
    skip_bad_lines: bool = False

    def trace_flags(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, include=set(TraceKeys.model_fields))

    def open(self, path: Path) -> Trace:
        """Reads only the start of it."""
        options = (self.format, self.block_size, self.columns, self.radix, self.skip_bad_lines)
        trace = open_trace(path, ReadOptions(*options, self.delimiter))
        return with_pc_stream(trace) if self.stream == "pc+data" else trace


_MACHINE_FLAGS = {"warmup_insts", "max_insts", "roi", "regions"}
_SIMULATED = {*_MACHINE_FLAGS, "simpoints", "weights"}
_KEYS_OF = {
    "a PARSEC benchmark": {"name", "size", "command", "threads", "checkpoint", *_SIMULATED},
    "a program": {"program", "env", "stdin", "inputs", *_SIMULATED},
    "a trace": {"trace", "structure", "gap", *TraceKeys.model_fields},
}


class Benchmark(TraceKeys):
    name: Line | None = None
    size: Line | None = None
    command: Text | None = None
    threads: PositiveInt | None = None
    checkpoint: Line | None = None

    program: Words | None = None
    env: dict[Line, Text] = {}
    stdin: Line | None = None
    inputs: list[Line] = []

    trace: Line | None = None
    structure: StructureName | None = None
    gap: bool = False

    warmup_insts: Count | None = None
    max_insts: Count | None = None
    roi: Line | None = None
    regions: Count | None = None
    simpoints: Line | None = None
    weights: Line | None = None
    policies: Annotated[list[str], AfterValidator(_distinct)] | None = None
    time_limit: Duration | None = None

    def settings(self) -> dict[str, Any]:
        """The machine flags among its keys."""
        return self.model_dump(by_alias=True, include=_MACHINE_FLAGS, exclude_none=True)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kind = "a trace" if self.trace else "a program" if self.program else "a PARSEC benchmark"
        for name in sorted(self.model_fields_set - _KEYS_OF[kind] - {"policies", "time_limit"}):
            owners = " or ".join(each for each, keys in _KEYS_OF.items() if name in keys)
            raise ValueError(f"{name.replace('_', '-')} is for {owners}, and this is {kind}")
        if (self.simpoints is None) != (self.weights is None):
            raise ValueError("simpoints and weights go together: name both of SimPoint's files")
        if self.simpoints and self.regions:
            raise ValueError("set either regions or simpoints, whose file says how many")
        return self


class _PolicyKeys(Table):
    memory_prefetcher: Line | None = None
    inputs: list[Line] = []


if TYPE_CHECKING:
    PolicyEntry = _PolicyKeys
else:
    # A study knows whichever structures the scripts do.
    PolicyEntry = create_model(
        "PolicyEntry", __base__=_PolicyKeys, **dict.fromkeys(STRUCTURES, (Line | None, None))
    )


class SharedModel(TraceKeys):
    policy: Line
    traces: Annotated[list[Line], AfterValidator(_distinct)]
    capacity: PositiveInt | None = None
    ways: PositiveInt | None = None
    seed: Seed | None = None


class SlurmSettings(Table):
    partition: Line | None = None
    account: Line | None = None
    qos: Line | None = None
    constraint: Line | None = None
    mem: Line | None = None
    cpus_per_task: PositiveInt | None = None
    array_parallelism: PositiveInt = 256
    max_array_size: PositiveInt = 1000
    setup: list[Text] = []
    options: dict[Line, Any] = {}


class Study(Table):
    version: Literal[1]
    name: Line
    baseline: str
    out: Line | None = None
    seeds: Annotated[list[Seed], AfterValidator(_distinct)] = [0]
    time_limit: Duration | None = None
    preparation_time_limit: Duration | None = None
    retries: Annotated[int, Field(ge=0, le=100)] = 0

    image: Line | None = None
    kernel: Line | None = None
    disk: Line | None = None
    kernel_args: Line | None = None
    parsec_dir: Line | None = None
    checkpoints: Line | None = None

    settings: Flags = {}
    machines: Annotated[dict[Line, Flags], Field(min_length=1)] = {"default": {}}
    benchmarks: Annotated[dict[Line, Benchmark], Field(min_length=1)]
    policies: Annotated[dict[Line, PolicyEntry], Field(min_length=1)]
    models: dict[Line, SharedModel] = {}
    slurm: SlurmSettings = SlurmSettings()


def load_study(path: Path) -> Study:
    """Checks what the file alone can tell. Planning checks the rest."""
    fields = read_toml(path)
    if fields.get("version", FORMAT_VERSION) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{path}: version: this release reads format version {FORMAT_VERSION}, not "
            f"{shortened(repr(fields['version']))}. Upgrade gem5-mustache"
        )
    mistakes = Mistakes(path)
    try:
        study = Study.model_validate({"name": path.stem} | fields)
    except ValidationError as error:
        for item in error.errors():
            key = tuple(part for part in item["loc"] if part != "[key]")
            mistakes.add(key, _explain(key, item))
    else:
        for key, message in _wrong_labels(study):
            mistakes.add(key, message)
    mistakes.report()
    pairs = sum(len(each.policies or study.policies) for each in study.benchmarks.values())
    if (jobs := pairs * len(study.machines) * len(study.seeds)) > MOST_JOBS:
        raise InputError(f"{path} has {jobs:,} jobs, over the limit of {MOST_JOBS:,}. Split it")
    return study


def _explain(key: Key, item: Any) -> str:
    if item["type"] == "extra_forbidden":
        known = [field.alias or "" for field in _table_at(key).model_fields.values()]
        return f"unknown key. {suggest(str(key[-1]), known)}"
    if item["type"] == "missing":
        examples = {
            "version": f"version = {FORMAT_VERSION} at the top",
            "baseline": 'baseline = "LABEL" at the top, naming one of the policies',
            "benchmarks": "a table such as [benchmarks.canneal]",
            "policies": "a table such as [policies.stock]",
        }
        return f"it is missing. Add {examples.get(str(key[-1]), 'it')}"
    if item["type"] in ("model_type", "dict_type"):
        return f"it must be a table, not {item['input']!r}"
    if item["type"] == "value_error":
        return str(item["ctx"]["error"])
    return f"{item['msg']}, not {item['input']!r}"


def _table_at(key: Key) -> type[Table]:
    if len(key) == 1:
        return Study
    annotation: Any = Study.model_fields[str(key[0])].annotation
    return (get_args(annotation) or [annotation])[-1]


def _wrong_labels(study: Study) -> Iterator[tuple[Key, str]]:
    named: list[tuple[Key, str]] = [(("baseline",), study.baseline)]
    for label, benchmark in study.benchmarks.items():
        key = ("benchmarks", label, "policies")
        named += [(key, policy) for policy in benchmark.policies or []]
        if benchmark.policies and study.baseline not in benchmark.policies:
            yield key, f"it must include the baseline, '{study.baseline}'"
    for where, policy in named:
        if policy not in study.policies:
            yield where, f"there is no policy '{policy}'. {suggest(policy, study.policies)}"
