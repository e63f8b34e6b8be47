"""What the words of an op column mean. All are in lower case."""

from enum import IntEnum

from traces.events import INSERT, INVALIDATE, REFERENCE, WRITE, Access


class Op(IntEnum):
    READ = 0
    WRITE = 1
    FETCH = 2
    WALK = 3
    PREFETCH = 4
    WRITEBACK = 5
    CLEAN_WRITEBACK = 6
    DELETE = 7
    MODIFY = 8  # a read, then a write
    UNKNOWN = 9  # taken for a read, and counted
    INSTRUCTION = 10  # no request: the address is the PC of those that follow
    EXECUTE = 11  # the FETCH of one instruction, in a trace that has them all


EVENTS = {
    Op.READ: (REFERENCE, 0, Access.DATA),
    Op.WRITE: (REFERENCE, WRITE, Access.DATA),
    Op.FETCH: (REFERENCE, 0, Access.FETCH),
    Op.WALK: (REFERENCE, 0, Access.WALK),
    Op.PREFETCH: (INSERT, 0, Access.PREFETCH),
    Op.WRITEBACK: (INSERT, WRITE, Access.WRITEBACK),
    Op.CLEAN_WRITEBACK: (INSERT, 0, Access.WRITEBACK),
    Op.DELETE: (INVALIDATE, 0, Access.DATA),
}
"""The kind, flags and access of each. The rest start with a read or a fetch."""

# By line: processors and DRAM simulators; disks, with SCSI's codes and blktrace's flags;
# key-value caches; object stores. The first word of each is the one that we write.
WORDS = {
    Op.READ: """r read l load ld rd mem_rd p_mem_rd lock_rd p_lock_rd
        diskread 08 28 a8 88 0x28 ra rs rm rsm ram
        get gets gat gats get_lease
        head rest.get.object rest.head.object""",
    Op.WRITE: """w write s store st wr rfo mem_wr p_mem_wr lock_wr p_lock_wr
        diskwrite 0a 2a aa 8a 0x2a ws wm wsm wfs fws fwfs
        set add replace cas append prepend incr decr set_lease insert update
        put post patch rest.put.object rest.post.object rest.copy.object""",
    Op.MODIFY: "m",
    Op.FETCH: "fetch i ifetch p_fetch",
    Op.WALK: "translation walk page_walk pagewalk ptw",
    Op.PREFETCH: "prefetch pf pref hwpf swpf hw_prefetch sw_prefetch hardpfreq softpfreq",
    Op.WRITEBACK: "writeback wb write_back write-back writeback_dirty writebackdirty",
    Op.CLEAN_WRITEBACK: "writeback_clean writebackclean",
    Op.DELETE: "delete del discard trim rest.delete.object",
}
OPS = {word: op for op, words in WORDS.items() for word in words.split()}

IS_WRITE = {"0": Op.READ, "false": Op.READ, "1": Op.WRITE, "true": Op.WRITE}
IS_READ = {"0": Op.WRITE, "false": Op.WRITE, "1": Op.READ, "true": Op.READ}

# Below its first level a store arrives as an RFO, and ChampSim calls a write-back WRITE.
BESIDE_RFO = OPS | {"write": Op.WRITEBACK}
CHAMPSIM_TYPES = BESIDE_RFO | {
    str(number): OPS[word]
    for number, word in enumerate(("load", "rfo", "prefetch", "writeback", "translation"))
}
