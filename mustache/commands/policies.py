"""`mustache policies`."""

import json
from typing import Annotated, Any

import typer

from mustache.output.listing import entry_for, listing
from mustache.output.tables import plain_table
from mustache_base.errors import InputError
from replacement.abilities import CountsBits, SeesFuture, ability, needs_training
from replacement.compiled import CompiledPolicy
from replacement.registry import built_in_policies, parse_policy
from replacement.structure import Structure


def command(
    name: Annotated[str | None, typer.Argument(help="Describe this one in full.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    capacity: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Count the bits that hardware needs for NAME[:key=value,...] at N blocks.",
        ),
    ] = None,
    ways: Annotated[
        int | None,
        typer.Option(metavar="W", min=1, help="Blocks in a set. By default all of them."),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(metavar="C", min=1, max=255, help="Cores that share it (1).")
    ] = None,
) -> None:
    """List the built-in policies, their options and what they need."""
    if (capacity, ways, cores) != (None, None, None):
        if name is None or capacity is None:
            raise InputError("to count a policy's bits, give its name and --capacity")
        _print_bits(name, Structure(capacity, ways or capacity, cores=cores or 1), as_json)
        return
    known = built_in_policies()
    if name is not None and name not in known:
        parse_policy(name)  # refuses a misspelling, with a suggestion
        raise typer.BadParameter("give the name of a built-in policy, without options")
    entries = [_entry(known[each]) for each in ([name] if name else known)]
    print(listing(entries, as_json))
    if as_json:
        return
    if name is None:
        print("\nWrite NAME or NAME:key=value,... For a policy of your own, FILE.py:Class.")
        print("Any but an oracle also takes guard=true, to follow LRU while that is ahead.")
    elif details := entries[0]["details"]:
        print(f"\n{details}")


def _print_bits(text: str, structure: Structure, as_json: bool) -> None:
    tables = ability(parse_policy(text).create(structure), CountsBits).tables()
    if not tables:
        counted = [name for name, cls in built_in_policies().items() if issubclass(cls, CountsBits)]
        raise InputError(
            f"{text} has no form for hardware, so its bits are not counted. "
            f"These have one, by default: {', '.join(counted)}"
        )
    rows = [
        {
            "table": table.name,
            "entries": table.values.size,
            "width": table.width,
            "bits": table.bits,
        }
        for table in tables
    ]
    bits = sum(table.bits for table in tables)
    if as_json:
        print(json.dumps({"policy": text, "state_bits": bits, "tables": rows}, indent=2))
    else:
        print(plain_table(list(rows[0]), [list(row.values()) for row in rows]))
        print(f"\n{bits:,} bits, or {bits / 8192:,.2f} KiB")


def _entry(policy: type[CompiledPolicy]) -> dict[str, Any]:
    needs = {
        "pcs": policy.needs_pcs,
        "future": issubclass(policy, SeesFuture) and policy.needs_future,
        "training": needs_training(policy),
    }
    return entry_for(policy, [need for need, needed in needs.items() if needed])
