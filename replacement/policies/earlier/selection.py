"""The options that select an earlier form."""

from pathlib import Path
from typing import Any, ClassVar

from mustache_base.errors import InputError
from replacement.abilities import Form
from replacement.learning.model import version_of
from replacement.options import switch


class Simplified(Form):
    """`variant=simplified`."""

    lacks: ClassVar[frozenset[str]]
    """The options that only the present form has."""

    @classmethod
    def selected_by(cls, pairs: dict[str, Any]) -> type | None:
        if pairs.get("variant") != "simplified":
            return None
        if given := cls.lacks & pairs.keys():
            raise InputError(f"variant=simplified takes no {min(given)}: leave one of them out")
        return cls


class TrainsOnce(Form):
    """`online=false`, or a model of version 1, which is what this form saves."""

    @classmethod
    def selected_by(cls, pairs: dict[str, Any]) -> type | None:
        has_its_model = "model" in pairs and version_of(Path(pairs["model"])) == 1
        if not switch("online", pairs.get("online", str(not has_its_model))):
            pairs.pop("online", None)
            return cls
        if has_its_model:
            raise InputError(
                f"the model in {pairs['model']} is of the form that trains once, and cannot go on "
                "learning: leave online out, or train another"
            )
        return None
