#include "caches/served_ruby_rp.hh"

#include "base/logging.hh"
#include "caches/ruby_transitions.hh"
#include "mem/ruby/network/MessageBuffer.hh"
#include "mem/ruby/protocol/MESI_Two_Level/L1Cache_Entry.hh"
#include "mem/ruby/protocol/MESI_Two_Level/L2Cache_Entry.hh"
#include "mem/ruby/protocol/MESI_Two_Level/RequestMsg.hh"
#include "mem/ruby/slicc_interface/AbstractCacheEntry.hh"
#include "mem/ruby/slicc_interface/RubyRequest.hh"
#include "mem/ruby/system/Sequencer.hh"
#include "params/RubySequencer.hh"

namespace gem5::mustache
{

using forecaster::Kind;
using namespace ruby::MESI_Two_Level;

namespace
{

/** A message to the L2 has no PC, but its sequencer still has the packet. */
struct Outstanding : ruby::Sequencer
{
    static const Packet *
    packet(const ruby::Sequencer &sequencer, Addr line)
    {
        const auto &table = sequencer.*(&Outstanding::m_RequestTable);
        const auto found = table.find(line);
        return found == table.end() ? nullptr : found->second.front().pkt;
    }
};

} // anonymous namespace

ServedRubyRP::ServedRubyRP(const Params &p)
    : CachePolicy(p), packets(*p.link->params().system), lines(p.blocks)
{
    fatal_if(p.link->params().bypass || p.link->params().decision_latency,
             "%s: Ruby can neither bypass a block nor wait for a decision.",
             name());
    evictor.emplace(*this, p.link,
                    forecaster::Structure{name(), "cache", p.blocks, p.assoc,
                                          p.block_size},
                    [this] { return check(); });
}

void
ServedRubyRP::init()
{
    cache = dynamic_cast<ruby::CacheMemory *>(&parent());
    fatal_if(!cache, "%s needs a RubyCache.", name());
}

bool
ServedRubyRP::isL1() const
{
    return params().sequencers.empty();
}

void
ServedRubyRP::resetStats()
{
    CachePolicy::resetStats();
    touches = fills = ownedAbove = 0;
}

forecaster::Event
ServedRubyRP::current() const
{
    const Params &p = params();
    const ruby::Message *head =
        p.requests->isEmpty() ? nullptr : p.requests->peekMsgPtr().get();

    const Packet *pkt = nullptr;
    Addr &line = requested;
    if (auto *request = dynamic_cast<const ruby::RubyRequest *>(head)) {
        line = request->m_LineAddress;
        pkt = request->m_pkt;
    } else if (auto *request = dynamic_cast<const RequestMsg *>(head)) {
        line = request->m_addr;
        if (request->m_Type == CoherenceRequestType_PUTX) {
            // The L2 makes room even for a write-back that it will drop.
            auto event = makeEvent(Kind::Insert, line / p.block_size);
            event.core = request->m_Requestor.num;
            event.access = forecaster::Access::Writeback;
            return event;
        }
        pkt = Outstanding::packet(*p.sequencers.at(request->m_Requestor.num),
                                  line);
    }
    if (!pkt) {
        p.link->fail("Ruby used the cache for no request of a core. Only "
                     "MESI_Two_Level without a prefetcher can be served");
    }
    forecaster::Event event = packets.eventFor(*pkt, line / p.block_size);
    // Ruby caches what a classic cache would only pass on.
    event.kind = event.kind == Kind::Touch ? Kind::Reference : event.kind;
    return event;
}

void
ServedRubyRP::touch(const Data &data) const
{
    reportDeclined();
    const Way &way = wayOf(data);
    const forecaster::Event event = current();
    if (event.block != way.block) {
        params().link->fail("Ruby touched a block that was not asked for");
    }
    ++touches;
    evictor->report(event, way.slot);
}

ReplaceableEntry *
ServedRubyRP::getVictim(const ReplacementCandidates &candidates) const
{
    for (ReplaceableEntry *candidate : candidates) {
        const Addr line =
            static_cast<ruby::AbstractCacheEntry *>(candidate)->m_Address;
        if (line / params().block_size !=
            wayOf(candidate->replacementData).block) {
            params().link->fail("Ruby holds a block that was not reported");
        }
    }
    // A stalled controller asks again, and gets the same answer until
    // something else has happened.
    const forecaster::Event event = current();
    if (chosen && chosen->valid && event.block == incoming.block) {
        return candidates[chosen->index % evictor->ways];
    }
    reportDeclined();
    incoming = event;
    return choose(candidates);
}

void
ServedRubyRP::reset(const Data &data) const
{
    Way &way = wayOf(data);
    const forecaster::Event event = current();
    // The victim leaves in one transition and the block comes in another, so
    // a different request can get to the empty way first.
    if (&way != chosen || event.block != incoming.block) {
        reportDeclined();
        incoming = event;
    }
    incoming.tick = curTick();
    ++fills;
    lines.at(way.index) = requested;
    fill(way);
}

std::optional<bool>
ServedRubyRP::isDirty(const ReplaceableEntry &entry) const
{
    if (static_cast<const ruby::AbstractCacheEntry &>(entry).m_Permission ==
        ruby::AccessPermission_Busy) {
        return std::nullopt;
    }
    if (isL1()) {
        const auto state =
            static_cast<const L1Cache_Entry &>(entry).m_CacheState;
        return state == L1Cache_State_M || state == L1Cache_State_LLSC_M;
    }
    const auto &ours = static_cast<const L2Cache_Entry &>(entry);
    if (ours.m_Dirty || ours.m_CacheState != L2Cache_State_MT) {
        return ours.m_Dirty;
    }
    // The L2 includes the L1s, so the owner's changes leave with its block.
    ruby::CacheMemory *owner =
        static_cast<const RubySequencerParams &>(
            params().sequencers.at(ours.m_Exclusive.num)->params())
            .dcache;
    const auto *copy = owner ? owner->lookup(ours.m_Address) : nullptr;
    if (!copy) { // it is on its way down
        return std::nullopt;
    }
    return static_cast<const L1Cache_Entry *>(copy)->m_Dirty;
}

/** The victim may have been chosen while it still had a request open. */
void
ServedRubyRP::invalidate(const Data &data)
{
    const auto &entry = *cache->lookup(lines.at(wayOf(data).index));
    reportDirtiness(entry);
    if (!isL1()) {
        const auto &ours = static_cast<const L2Cache_Entry &>(entry);
        ownedAbove += ours.m_CacheState == L2Cache_State_MT && !ours.m_Dirty;
    }
    CachePolicy::invalidate(data);
}

/** Coherence leaves the tag in place, so whatever goes is being replaced. */
void
ServedRubyRP::reportGone(const Way &way) const
{
    CachePolicy::reportGone(way);
    if (evictor->isDirty(way.slot)) {
        evictor->reportDirtiness(way.block, forecaster::NoSlot, true);
    }
}

std::string
ServedRubyRP::check() const
{
    const Transitions made = transitionsOf(*cache);
    params().link->missesWithoutFill = made.touchingMisses + made.silentMisses;
    // A victim leaves before its successor comes: at the reset, or now.
    const double in_doubt = 1 + ownedAbove + made.recalls;
    return firstOf(
        {difference("fills", made.fills, fills, 0),
         difference("misses", counted(*cache, "m_demand_misses"),
                    fills + made.touchingMisses + made.silentMisses, 0),
         difference("hits", counted(*cache, "m_demand_hits"),
                    touches - made.touchingMisses, 0),
         difference("write-backs", made.writebacks, evictor->writebacks(),
                    in_doubt)});
}

} // namespace gem5::mustache
