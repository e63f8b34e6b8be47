/**
 * @file
 * A classic cache's replacement policy that asks the forecaster server.
 */

#ifndef __MUSTACHE_SERVED_RP_HH__
#define __MUSTACHE_SERVED_RP_HH__

#include <string>
#include <unordered_map>

#include "caches/cache_policy.hh"
#include "caches/decision_delay.hh"
#include "mem/cache/base.hh"
#include "params/ServedRP.hh"
#include "sim/probe/probe.hh"

namespace gem5::mustache
{

class ServedRP : public CachePolicy
{
  public:
    PARAMS(ServedRP);
    explicit ServedRP(const Params &p);

    void init() override;
    void regProbeListeners() override;
    void resetStats() override;

    /**
     * From ServedTags. gem5 tells a policy neither of a miss nor of the block
     * that a victim makes room for, and forecasts start from that block.
     * @{
     */
    void attach(unsigned capacity, unsigned ways, unsigned block_size);
    void lookedUp(const PacketPtr pkt, const CacheBlk *blk);
    void makingRoomFor(Addr addr, bool secure);
    void foundRoom(CacheBlk *victim);
    /** @} */

    void touch(const Data &data, const PacketPtr pkt) override;
    void touch(const Data &data) const override;
    void reset(const Data &data, const PacketPtr pkt) override;
    void reset(const Data &data) const override;
    ReplaceableEntry *
    getVictim(const ReplacementCandidates &candidates) const override;

  private:
    BaseCache *cache = nullptr;
    unsigned blockSize = 0;
    PacketEvents packets;
    ProbeListenerPtr<> fillListener;

    /**
     * Misses that await their fill, by block. The fill's own packet may carry
     * the request of a later access that joined the miss.
     */
    std::unordered_map<Addr, forecaster::Event> misses;

    /** A write-back that missed, and takes a way within the same access. */
    std::optional<forecaster::Event> writeback;

    /** Whether the fill under way needed a decision. */
    mutable bool decided = false;
    /** Only with a decision latency. */
    std::optional<DecisionDelay> delay;

    /** Last hit or filled. Its dirtiness is settled after the hook returns. */
    const CacheBlk *latest = nullptr;

    /** Runs once the cache is done with a fill that it did not keep. */
    EventFunctionWrapper afterPassing;

    /** What became of the accesses, evictions apart, since the reset. */
    struct Tally
    {
        uint64_t hits = 0;
        uint64_t missesFilled = 0;
        /** Upgrades, and misses that joined another or only passed through. */
        uint64_t missesWithoutFill = 0;
        /** Bypassed writes that were forwarded, or that a snoop took away. */
        uint64_t notWrittenHere = 0;
        /** Each was written back only if an uncacheable access removed it. */
        mutable uint64_t dirtyInvalidations = 0;
    } tally;

    Addr blockOf(Addr addr, bool secure) const;
    void missed(const PacketPtr pkt, forecaster::Event event);
    void forgetUnfilled();
    void catchUp();
    std::optional<bool> isDirty(const ReplaceableEntry &entry) const override;
    void reportGone(const Way &way) const override;
    void filled(const CacheAccessProbeArg &fill);
    void reportPassing();
    std::string check() const;
};

} // namespace gem5::mustache

#endif // __MUSTACHE_SERVED_RP_HH__
