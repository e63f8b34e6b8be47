"""What the names in a header row mean."""

import re

from traces.text.layout import Role

OBJECTS = "obj objid object objectid id"
"""Blocks that are whole objects. Whatever its size, an object takes one place."""

NAMES = {
    Role.ADDRESS: "address addr vaddr paddr va pa mem memaddr memaddress memoryaddress "
    "byteaddress virtualaddress physicaladdress fulladdr fulladdress",
    Role.OFFSET: "offset byteoffset",
    Role.SECTOR: "sector",
    Role.BLOCK: f"block blocknumber blockid lbn lba page pagenumber pageid vpn ppn pfn {OBJECTS}",
    Role.KEY: "key cachekey anonymizedkey",
    Role.SIZE: "size bytes nbytes length len objsize iosize accesssize requestsize reqsize",
    Role.SECTORS: "sectors nsectors numsectors sectorcount",
    Role.PC: "pc ip rip eip programcounter",
    Role.OP: "op operation opcode type rw iotype accesstype readwrite",
    Role.WRITE: "write iswrite isstore",
    Role.READ: "isread isload",
    Role.COUNT: "opcount",
    Role.CORE: "core coreid cpu cpuid triggeringcpu",
    Role.ICOUNT: "instrid instid insnid instructionid icount instret instructions instcount "
    "instrcount instructioncount",
    Role.GAP: "bubbles bubblecount instrgap instructiongap",
    Role.DEVICE: "host hostname major minor "
    + " ".join(
        device + ending
        for device in ("device", "dev", "disk", "drive", "volume", "vol", "lun", "asu")
        for ending in ("", "id", "no", "num", "number", "name")
    ),
    Role.UNUSED: "time timestamp tstamp tick cycle version latency response responsetime value "
    "mempref nextaccessvtime",
}
_ROLES = {name: role for role, names in NAMES.items() for name in names.split()}


def plain(name: str) -> str:
    """Case, punctuation and a unit of bytes or a radix in brackets do not matter."""
    return re.sub(r"\((bytes|hex|dec)\)|[\W_]", "", name.lower())


def role_named(name: str) -> Role | None:
    return _ROLES.get(plain(name))
