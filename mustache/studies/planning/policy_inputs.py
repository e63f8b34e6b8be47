"""Checks a policy as a study writes it, and adds what its behaviour depends on to a recipe."""

import os
from dataclasses import replace
from pathlib import Path

from gem5_configs.overlay import ROOT
from mustache.studies.planning.recipe import Recipe
from mustache.studies.planning.sources import built_in_sources, imported_files
from mustache_base.errors import InputError
from replacement.abilities import Learns, ability
from replacement.options import literal
from replacement.prefetching.registry import parse_prefetcher
from replacement.registry import PolicySpec, built_in_policies, parse_policy
from replacement.specs import option_pairs, suggest, user_class_in
from replacement.structure import Structure


def split_policy(text: str) -> tuple[str, dict[str, str]]:
    """NAME or FILE.py:Class, and the options."""
    name, _, options = text.partition(":")
    if name not in built_in_policies() and ".py:" in text:
        file, _, rest = text.partition(".py:")
        class_name, _, options = rest.partition(":")
        name = f"{file}.py:{class_name}"
    return name, option_pairs("policy", options)


def with_folder(text: str, option: str, folder: Path) -> str:
    """The policy with this option set."""
    if "," in str(folder):
        raise InputError(f"{option}= cannot name {folder}: choose an --out that has no comma")
    name, options = split_policy(text)
    pairs = options | {option: str(folder)}
    return f"{name}:{','.join(f'{key}={value}' for key, value in pairs.items())}"


class Policies:
    def __init__(self) -> None:
        self._known: dict[str, tuple[PolicySpec, list[Path]]] = {}
        self._trains: dict[tuple[str, Structure], bool] = {}

    def trains(self, spec: PolicySpec, structure: Structure) -> bool:
        """Whether it needs a warm-up. Makes one to see, which also checks its options and model."""
        key = (spec.text, replace(structure, seed=0))
        if key not in self._trains:
            self._trains[key] = ability(spec.create(structure), Learns).needs_warmup
        return self._trains[key]

    def add(self, recipe: Recipe, role: str, text: str) -> PolicySpec:
        """Adds its code, its fallback's, and any model that the study does not train itself."""
        if text not in self._known:  # parsing runs a user's file
            self._known[text] = parse_policy(text), _sources(text)
        spec, sources = self._known[text]
        guard = sorted(built_in_sources("replacement.engine.guard")) if spec.guard else []
        recipe.add_files(role, *sources, *guard, is_source=True)
        name, options = split_policy(text)
        if (model := options.get("model")) and model not in recipe.planning.study.models:
            if (folder := recipe.planning.home / model).exists():
                recipe.add_files(role, folder)
            elif spec.takes_model:
                shared = recipe.planning.study.models
                advice = suggest(model, shared) if shared else "`mustache train` makes a folder"
                raise InputError(f"{model} is neither a folder nor under [models]. {advice}")
        if name not in built_in_policies():
            _add_named_files(recipe, role, {k: v for k, v in options.items() if k != "model"})
        else:
            if named := user_class_in(options.get("forecaster", "")):
                own = option_pairs("predictor", named.options.replace(":", ","))
                _add_named_files(recipe, role, own)
            if shipped := getattr(built_in_policies()[name], "shipped_model", None):
                recipe.add_files(role, shipped)
            if "fallback" in options:
                self.add(recipe, role, options["fallback"])
            if "recording" in options:
                folder = recipe.planning.home / options["recording"]
                recordings = sorted(folder.glob("*.parquet")) if folder.is_dir() else [folder]
                recipe.add_files(role, *recordings)
        return spec


def add_prefetcher(recipe: Recipe, text: str) -> bool:
    """Returns whether it trains on the warm-up."""
    cls = parse_prefetcher(text).cls
    sources = built_in_sources(cls.__module__) | built_in_sources(
        "replacement.prefetching.registry"
    )
    recipe.add_files("prefetcher", *sorted(sources), *_user_sources(text), is_source=True)
    if named := user_class_in(text):
        _add_named_files(recipe, "prefetcher", option_pairs("prefetcher", named.options))
    return cls.needs_warmup


def _add_named_files(recipe: Recipe, role: str, options: dict[str, str]) -> None:
    """Whatever file a user's option names, such as `weights=`, or folder below the study file's.

    The user's code may write there rather than read, so a change during the batch is no failure.
    """
    planning = recipe.planning
    home, out = planning.home.resolve(), planning.out.resolve()
    for key, value in options.items():
        path = planning.path(unquoted if isinstance(unquoted := literal(value), str) else value)
        digest = None
        if os.path.isfile(path):  # noqa: PTH113 - Path's raises on a value too long for a name
            digest = planning.digests.of_file(path).sha256
        elif os.path.isdir(path) and home in (folder := path.resolve()).parents:  # noqa: PTH112
            holds_results = out.is_relative_to(folder) or folder.is_relative_to(out)
            digest = None if holds_results else planning.digests.of_folder(path)
        if digest:
            recipe.facts.setdefault(f"files in the options of {role}", []).append([key, digest])


def _sources(text: str) -> list[Path]:
    name, options = split_policy(text)
    engine = built_in_sources("replacement.engine.driver")
    if name in built_in_policies():
        ours = engine | built_in_sources(built_in_policies()[name].__module__)
        return [*sorted(ours), *_user_sources(options.get("forecaster", ""))]
    return [*sorted(built_in_sources("replacement.registry") | engine), *_user_sources(name)]


def _user_sources(text: str) -> list[Path]:
    """A user's file, those beside it that it imports, and what they import of `replacement`."""
    if (named := user_class_in(text)) is None:
        return []
    file = named.path.absolute()
    beside = file.resolve().parent
    theirs = imported_files(file, beside, beside)
    starts = [*theirs, ROOT / "mustache/compiled.py"]
    ours = set().union(*(imported_files(each, ROOT, ROOT / "replacement") for each in starts))
    return [*sorted(ours - theirs), *sorted(theirs)]
