#include "caches/decision_delay.hh"

#include <utility>

#include "caches/cache_internals.hh"

namespace gem5::mustache
{

DecisionDelay::DecisionDelay(BaseCache &cache, Evictor &evictor)
    : cache(cache), evictor(evictor)
{
    using Listener = ProbeListenerArg<DecisionDelay, CacheAccessProbeArg>;
    ProbeManager &probes = *cache.getProbeManager();
    fillListener =
        probes.connect<Listener>(this, "Fill", &DecisionDelay::filled);
    // A write-back that has been given a way is announced as a hit.
    hitListener =
        probes.connect<Listener>(this, "Hit", &DecisionDelay::arrived);
}

void
DecisionDelay::decided(CacheBlk *victim, bool by_response)
{
    const Tick latency = evictor.chargeDecision();
    const bool has_room =
        victim && !cache.inMissQueue(CacheInternals::addressOf(cache, victim),
                                     victim->isSecure());
    if (has_room && by_response) {
        // Left to the cache, its write-back would wait as the responses do.
        CacheInternals::evict(cache, victim, evicted);
    }
    arriving = has_room ? victim : nullptr;
    delay = has_room || by_response ? latency : 0;
}

void
DecisionDelay::filled(const CacheAccessProbeArg &fill)
{
    CacheInternals::writeBack(cache, evicted, fill.pkt->headerDelay);
    // The cache adds this to its responses, which it is about to send.
    fill.pkt->headerDelay += delay;
    arrived(fill);
}

void
DecisionDelay::arrived(const CacheAccessProbeArg &)
{
    if (CacheBlk *blk = std::exchange(arriving, nullptr)) {
        blk->setWhenReady(blk->getWhenReady() + delay);
    }
    delay = 0;
}

} // namespace gem5::mustache
