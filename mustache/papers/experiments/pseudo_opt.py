"""The pseudo-OPT paper's Figures 2 and 3: one cache, and a lower cache under an LRU one."""

from collections.abc import Sequence

from mustache.papers.claims import Claim, always, reaches, stays_under, their_figure
from mustache.papers.reproduction import Plot, Reproduction, Request
from replacement.registry import parse_policy
from replacement.replay.runner import replay_trace, structure_for, with_warmup
from replacement.replay.upper_cache import behind_upper
from traces.generators import zipf
from traces.trace import Trace

BLOCKS, EXPONENT, LOWER = 500, 1.1, 100
TRAINED = ("next-block", "pseudo-opt-paper")
EXTRAS = ("pseudo-opt", "lfu", "random", "opt")

Ratios = dict[str, list[float]]


def reproduce(request: Request) -> Reproduction:
    is_quick = request.scale == "quick"
    capacities = [100, 200, 300, 400, 500]
    uppers = [10, 50, 150, 250] if is_quick else [10, 25, 50, 100, 150, 200, 250]
    # Upper caches pass on as little as a ninth of the references, so that experiment needs more.
    lengths = (40_000, 120_000) if is_quick else (200_000, 1_000_000)
    single, layered = (
        request.traces or [zipf(length, BLOCKS, EXPONENT, seed=request.seed)] for length in lengths
    )
    alone = _hit_ratios([(single, capacity, None) for capacity in capacities], request)
    under = _hit_ratios([(layered, LOWER, upper) for upper in uppers], request)

    source = ", ".join(trace.name for trace in request.traces) or (
        f"Independent Zipf draws over {BLOCKS} blocks. The exponent is ours: {EXPONENT}"
    )
    result = Reproduction(
        "Pseudo-OPT", f"{source}. The first half trains, and the second is scored."
    )
    title = "Figure 2: hit ratio of one cache"
    result.add_curves(Plot("one-cache", title, "blocks", "hit ratio", capacities, alone))
    title = f"Figure 3: hit ratio of a lower cache of {LOWER}"
    result.add_curves(Plot("lower-cache", title, "upper blocks", "hit ratio", uppers, under))
    result.claims = _claims(alone, under)
    return result


def _hit_ratios(
    cases: Sequence[tuple[Sequence[Trace], int, int | None]], request: Request
) -> Ratios:
    """For each case of traces, a capacity and an upper cache: the ratio over all its traces."""
    longer = "" if request.scale == "quick" else ":steps=3000,history=100000"
    policies = ("lru", *TRAINED, *(EXTRAS if request.extras else ()))
    specs = [parse_policy(name + (longer if name in TRAINED else "")) for name in policies]
    ratios: Ratios = {name: [] for name in policies}
    for traces, capacity, upper in cases:
        by_trace = []
        for trace in traces:
            trace = with_warmup(trace, 0.5)
            trace = behind_upper(trace, upper) if upper else trace
            structure = structure_for(trace, capacity, None, request.seed)
            by_trace.append(replay_trace(trace, specs, [structure], request.progress))
        for name, *results in zip(policies, *by_trace, strict=True):
            ratios[name].append(sum(r.hits for r in results) / sum(r.accesses for r in results))
    return ratios


def _claims(alone: Ratios, under: Ratios) -> list[Claim]:
    """A hit ratio depends on the Zipf exponent, which the paper does not give."""
    lru, earlier, paper = (alone[name] for name in ("lru", *TRAINED))
    lower_lru, lower_earlier, lower_paper = (under[name] for name in ("lru", *TRAINED))
    wins = [a >= max(b, c) for a, b, c in zip(lru, earlier, paper, strict=True)]
    times = paper[0] / earlier[0] if earlier[0] else None

    def lead(statement: str, ahead: float, *behind: float) -> Claim:
        return Claim(statement, "above 0", ahead - max(behind), ahead > max(behind))

    claims = [
        always("One cache: sizes at which LRU is best", wins, "all"),
        their_figure("One cache of 100: pseudo-OPT's hit ratio", 0.8, paper[0]),
        Claim("... as a multiple of the earlier LSTM's", 4.0, times, reaches(times, 4)),
        lead(
            "Under 10 blocks: LRU's lead over both LSTMs",
            lower_lru[0],
            lower_earlier[0],
            lower_paper[0],
        ),
        lead("Under 250 blocks: pseudo-OPT's lead over LRU", lower_paper[-1], lower_lru[-1]),
        their_figure("Under 250 blocks: LRU's hit ratio", 0.015, lower_lru[-1], stays_under),
        their_figure("Under 250 blocks: pseudo-OPT's hit ratio", 0.2, lower_paper[-1]),
    ]
    if ours := under.get("pseudo-opt"):
        claims.append(their_figure("... with one network shared by the residents", 0.2, ours[-1]))
    return claims
