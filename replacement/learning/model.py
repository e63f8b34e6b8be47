"""A trained model, and its folder: model.json beside weights in safetensors. No pickle."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from mustache_base.errors import InputError, describe
from mustache_base.whole_files import whole_file
from replacement.compiled import Progress, no_progress

FORMAT_VERSION = 2
"""The newest. Only an online policy's model needs it, so the others are still written as 1."""
MANIFEST = "model.json"
RESUME_FILE = "training.safetensors"

Tensors = dict[str, NDArray[Any]]


class TrainedOn(BaseModel):
    """The first `references` of a trace."""

    name: str
    references: int
    sha256: str
    """Of those references' block numbers."""


class Manifest(BaseModel):
    version: int
    policy: str
    options: dict[str, Any]
    block_size: int | None
    stream: str
    seed: int
    trained_on: list[TrainedOn]
    weights_sha256: str = Field(pattern="^[0-9a-f]{64}$")

    @property
    def weights_file(self) -> str:
        return f"weights-{self.weights_sha256[:16]}.safetensors"


@dataclass(frozen=True)
class Model:
    manifest: Manifest
    tensors: Tensors


def serialised(tensors: Tensors) -> bytes:
    from safetensors.numpy import save

    return save(tensors)


def check_destination(folder: Path) -> None:
    """Refuse, before any training, a place where saving would fail or mix with other files."""
    # A save that a full disk cut short leaves its weights, and no manifest.
    ours = {*folder.glob(f"*{RESUME_FILE}*"), *folder.glob("weights-*.safetensors")}
    is_taken = folder.exists() and (not folder.is_dir() or {*folder.iterdir()} - ours)
    if is_taken and not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} exists, and is not a model folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None


def save_model(model: Model, folder: Path) -> None:
    """An earlier model stays whole until the manifest, written last, names the new weights."""
    folder.mkdir(parents=True, exist_ok=True)
    weights = folder / model.manifest.weights_file
    write_whole(weights, serialised(model.tensors))
    write_whole(folder / MANIFEST, model.manifest.model_dump_json(indent=2).encode() + b"\n")
    for old in set(folder.glob("weights-*.safetensors")) - {weights}:
        old.unlink()
    (folder / RESUME_FILE).unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(data)


def version_of(folder: Path) -> Any:
    """None if it cannot be told, for `load_model` to say why."""
    try:
        return json.loads((folder / MANIFEST).read_bytes())["version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def load_model(folder: Path) -> Model:
    from safetensors import SafetensorError
    from safetensors.numpy import load

    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} is not a model: it has no {MANIFEST}. `mustache train` makes one"
        )
    try:
        fields = json.loads(path.read_bytes())
        if fields["version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path}: model format version {fields['version']}; this release reads up to "
                f"version {FORMAT_VERSION}. Upgrade gem5-mustache."
            )
        manifest = Manifest.model_validate(fields)
        data = (folder / manifest.weights_file).read_bytes()
        if hashlib.sha256(data).hexdigest() != manifest.weights_sha256:
            raise ValueError(f"{manifest.weights_file} does not match its checksum")
        return Model(manifest, {name: array.copy() for name, array in load(data).items()})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, SafetensorError) as error:
        cause = describe(error) if isinstance(error, ValidationError) else error
        raise InputError(f"the model in {folder} is damaged: {cause}") from None


@dataclass(frozen=True)
class TrainingRun:
    """How a training is carried out, apart from what it learns from."""

    progress: Progress = no_progress
    may_use_gpu: bool = False
    """A warm-up trains on the CPU, so that a run's victims do not depend on the host's GPU."""
    resume_file: Path | None = None
    """Where to keep the state of the descent, so that an interrupted one can go on."""
    resume_key: str = ""
    """Stands for the events and options. A file with another key is not resumed."""
    notes: list[str] = field(default_factory=list)
    """Filled in with what the user may like to know, such as an early stop."""
