/**
 * @file
 * Makes a classic cache's fill wait for its decision latency: the accesses
 * that missed, and any that find the block before it is ready. The victim's
 * write-back does not wait.
 */

#ifndef __MUSTACHE_DECISION_DELAY_HH__
#define __MUSTACHE_DECISION_DELAY_HH__

#include "evictor.hh"
#include "mem/cache/base.hh"
#include "sim/probe/probe.hh"

namespace gem5::mustache
{

class DecisionDelay
{
  public:
    DecisionDelay(BaseCache &cache, Evictor &evictor);

    /**
     * In timing mode, just after a decision.
     *
     * @param victim Null if the block is bypassed.
     * @param by_response Or else it is a write-back that brings the block.
     */
    void decided(CacheBlk *victim, bool by_response);

  private:
    BaseCache &cache;
    Evictor &evictor;
    ProbeListenerPtr<> fillListener, hitListener;

    /** Of the fill under way. */
    Tick delay = 0;
    CacheBlk *arriving = nullptr;
    PacketList evicted;

    void filled(const CacheAccessProbeArg &fill);
    void arrived(const CacheAccessProbeArg &);
};

} // namespace gem5::mustache

#endif // __MUSTACHE_DECISION_DELAY_HH__
