"""For gem5's MultiSim: two programs that share an L2 for a fixed time, under two policies."""

import os

import m5.objects
from gem5.components.boards.simple_board import SimpleBoard
from gem5.components.cachehierarchies.classic import private_l1_shared_l2_cache_hierarchy as shared
from gem5.components.memory import SingleChannelDDR4_2400
from gem5.components.processors.cpu_types import CPUTypes
from gem5.components.processors.simple_processor import SimpleProcessor
from gem5.isas import ISA
from gem5.resources.resource import BinaryResource
from gem5.simulate.simulator import Simulator
from gem5.utils import multisim


class Caches(shared.PrivateL1SharedL2CacheHierarchy):
    def incorporate_cache(self, board):
        super().incorporate_cache(board)
        self.l2cache.replacement_policy = getattr(m5.objects, self._policy)()


multisim.set_num_processes(1)
for policy in ("BRRIPRP", "LRURP"):
    caches = Caches("4KiB", "4KiB", "32KiB")
    caches._policy = policy
    cores = SimpleProcessor(CPUTypes.TIMING, 2, ISA.X86)
    board = SimpleBoard("3GHz", cores, SingleChannelDDR4_2400("512MiB"), caches)
    programs = [BinaryResource(os.environ["PROGRAM"])] * 2
    board.set_se_multi_binary_workload(programs, arguments=[["9999", "2"], ["9999", "40"]])
    multisim.add_simulator(Simulator(board, id=policy, max_ticks=150_000_000))
