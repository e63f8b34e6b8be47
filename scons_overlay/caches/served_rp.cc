#include "caches/served_rp.hh"

#include <utility>

#include "base/logging.hh"
#include "caches/cache_internals.hh"
#include "params/BaseCache.hh"
#include "sim/system.hh"

namespace gem5::mustache
{

using forecaster::Access;
using forecaster::Kind;

namespace
{

/** Far more than any cache has in flight. */
constexpr size_t MaxMisses = 1 << 14;

constexpr Addr SecureBit = 1ULL << 63;

const BaseCacheParams &
paramsOf(const BaseCache &cache)
{
    return static_cast<const BaseCacheParams &>(cache.params());
}

} // anonymous namespace

ServedRP::ServedRP(const Params &p)
    : CachePolicy(p), packets(*p.link->params().system),
      afterPassing([this] { reportPassing(); }, name(), false,
                   Event::Minimum_Pri)
{}

void
ServedRP::attach(unsigned capacity, unsigned ways, unsigned block_size)
{
    blockSize = block_size;
    forecaster::Structure shape{name(), "cache", capacity, ways, block_size};
    shape.prefetching = params().prefetching;
    evictor.emplace(*this, params().link, shape, [this] { return check(); });
}

void
ServedRP::init()
{
    cache = dynamic_cast<BaseCache *>(&parent());
    fatal_if(!cache, "%s needs a classic cache.", name());
}

void
ServedRP::regProbeListeners()
{
    using Listener = ProbeListenerArg<ServedRP, CacheAccessProbeArg>;
    fillListener = cache->getProbeManager()->connect<Listener>(
        this, "Fill", &ServedRP::filled);
    if (params().link->params().decision_latency) {
        delay.emplace(*cache, *evictor);
    }
}

void
ServedRP::resetStats()
{
    CachePolicy::resetStats();
    tally = {};
}

Addr
ServedRP::blockOf(Addr addr, bool secure) const
{
    return addr / blockSize | (secure ? SecureBit : 0);
}

void
ServedRP::lookedUp(const PacketPtr pkt, const CacheBlk *blk)
{
    writeback.reset();
    if (!blk) {
        catchUp();
        const Addr block = blockOf(pkt->getAddr(), pkt->isSecure());
        missed(pkt, packets.eventFor(*pkt, block));
    } else if (!pkt->isEviction() && pkt->cmd != MemCmd::WriteClean &&
               !pkt->req->isCacheMaintenance()) {
        const bool allowed =
            blk->isSet(pkt->needsWritable() ? CacheBlk::WritableBit
                                            : CacheBlk::ReadableBit);
        ++(allowed ? tally.hits : tally.missesWithoutFill);
    }
    latest = blk;
}

void
ServedRP::missed(const PacketPtr pkt, forecaster::Event event)
{
    if (event.kind == Kind::Touch) {
        // Under another policy, in replay, this block may be resident.
        evictor->report(event, forecaster::NoSlot);
        tally.missesWithoutFill += pkt->req->isUncacheable();
        return;
    }
    const bool in_flight =
        cache->inMissQueue(pkt->getBlockAddr(blockSize), pkt->isSecure());
    if (event.access == Access::Writeback) {
        // The cache drops these two, or passes them on.
        if (!(in_flight && pkt->cmd == MemCmd::WritebackClean) &&
            !pkt->writeThrough()) {
            writeback = event;
        }
        return;
    }
    if (pkt->isUpgrade() || pkt->cmd == MemCmd::InvalidateReq ||
        (pkt->isLLSC() && pkt->isWrite())) {
        ++tally.missesWithoutFill;
        return;
    }
    if (!pkt->fromCache() && (pkt->req->isLockedRMW() || pkt->isLLSC())) {
        // The lock is kept in the block.
        event.flags |= forecaster::MustAdmitFlag;
    }

    const auto earlier = misses.find(event.block);
    if (in_flight && earlier != misses.end()) {
        ++tally.missesWithoutFill;
        forecaster::Event &first = earlier->second;
        const uint8_t flags = first.flags | event.flags;
        if (first.kind != Kind::Reference && event.kind == Kind::Reference) {
            first = event; // The prefetch came too late.
        }
        first.flags = flags;
        return;
    }
    if (misses.size() >= MaxMisses) {
        forgetUnfilled();
    }
    misses[event.block] = event;
}

void
ServedRP::forgetUnfilled()
{
    for (auto it = misses.begin(); it != misses.end();) {
        const Addr addr = (it->first & ~SecureBit) * blockSize;
        const bool waits = cache->inMissQueue(addr, it->first & SecureBit);
        it = waits ? std::next(it) : misses.erase(it);
    }
}

void
ServedRP::makingRoomFor(Addr addr, bool secure)
{
    catchUp();
    const Addr block = blockOf(addr, secure);
    const auto written = std::exchange(writeback, std::nullopt);
    const auto miss = misses.extract(block);

    if (written && written->block == block) {
        incoming = *written;
        if (miss && cache->inMissQueue(addr, secure)) {
            ++tally.missesWithoutFill;
            // It has overtaken a miss, whose response must find it there.
            incoming.flags |= forecaster::MustAdmitFlag;
        }
    } else if (miss) {
        ++tally.missesFilled;
        incoming = miss.mapped();
    } else {
        // The cache's own prefetch, or a block that it lost while upgrading.
        incoming = makeEvent(Kind::Insert, block);
        incoming.flags = forecaster::MustAdmitFlag;
        incoming.access =
            params().prefetching ? Access::Prefetch : Access::Data;
    }
    const auto &link = params().link->params();
    if (link.bypass && link.system->isAtomicMode()) {
        // gem5 would write the bypassed block back after later accesses.
        warn_once("Caches cannot bypass in atomic mode, and admit every "
                  "block until the CPUs are switched.");
        incoming.flags |= forecaster::MustAdmitFlag;
    }
    incoming.tick = curTick();
}

ReplaceableEntry *
ServedRP::getVictim(const ReplacementCandidates &candidates) const
{
    decided = false;
    for (ReplaceableEntry *candidate : candidates) {
        if (!wayOf(candidate->replacementData).valid) {
            return candidate;
        }
    }
    decided = true;
    return choose(candidates);
}

void
ServedRP::foundRoom(CacheBlk *victim)
{
    if (decided && delay && params().link->params().system->isTimingMode()) {
        delay->decided(victim, incoming.access != Access::Writeback);
    }
    latest = victim;
    tally.notWrittenHere += !victim && incoming.access == Access::Writeback &&
                            incoming.flags & forecaster::WriteFlag;
}

void
ServedRP::catchUp()
{
    reportDeclined();
    if (latest) {
        reportDirtiness(*std::exchange(latest, nullptr));
    }
}

std::optional<bool>
ServedRP::isDirty(const ReplaceableEntry &entry) const
{
    const auto &blk = static_cast<const CacheBlk &>(entry);
    if (!blk.isSet(CacheBlk::ReadableBit)) {
        return std::nullopt;
    }
    return blk.isSet(CacheBlk::DirtyBit);
}

void
ServedRP::reportGone(const Way &way) const
{
    CachePolicy::reportGone(way);
    tally.dirtyInvalidations += evictor->isDirty(way.slot);
}

void
ServedRP::filled(const CacheAccessProbeArg &fill)
{
    if (!fill.cache.inCache(fill.pkt->getAddr(), fill.pkt->isSecure())) {
        reschedule(afterPassing, curTick(), true);
    }
}

/** The block was bypassed or declined, and may have left again dirty. */
void
ServedRP::reportPassing()
{
    const bool expected = !chosen && incoming.flags & forecaster::WriteFlag;
    catchUp();
    const bool written = CacheInternals::isWritingBack(
        *cache, (incoming.block & ~SecureBit) * blockSize,
        incoming.block & SecureBit);
    if (written && !expected) {
        evictor->reportDirtiness(incoming.block, forecaster::NoSlot, true);
    }
    tally.notWrittenHere += expected && !written;
}

void
ServedRP::touch(const Data &data, const PacketPtr pkt)
{
    catchUp();
    const Way &way = wayOf(data);
    evictor->report(packets.eventFor(*pkt, way.block), way.slot);
}

void
ServedRP::reset(const Data &data, const PacketPtr pkt)
{
    Way &way = wayOf(data);
    fill(way);
    fatal_if(way.slot != way.index, "%s needs plain set-associative indexing.",
             name());
}

void
ServedRP::touch(const Data &data) const
{
    fatal("%s needs packets, which only classic caches pass.", name());
}

void
ServedRP::reset(const Data &data) const
{
    fatal("%s cannot follow blocks that move, as compressed ones do.", name());
}

std::string
ServedRP::check() const
{
    double gem5s_hits = 0, gem5s_misses = 0;
    for (int i = 0; i < MemCmd::NUM_MEM_CMDS; i++) {
        const MemCmd cmd(i);
        if (!cmd.isEviction() && cmd != MemCmd::WriteClean) {
            gem5s_hits += counted(*cache, cmd.toString() + ".hits");
            gem5s_misses += counted(*cache, cmd.toString() + ".misses");
        }
    }
    // Misses can be in flight at the reset, or now.
    const double in_flight = paramsOf(*cache).mshrs;
    // With writeback_clean, gem5 keeps no count of the dirty ones alone.
    return firstOf(
        {difference("misses", gem5s_misses,
                    tally.missesFilled + tally.missesWithoutFill, in_flight),
         difference("hits", gem5s_hits, tally.hits, 0),
         paramsOf(*cache).writeback_clean
             ? ""
             : difference("write-backs", counted(*cache, "writebacks"),
                          evictor->writebacks() - tally.notWrittenHere,
                          tally.dirtyInvalidations)});
}

} // namespace gem5::mustache
