/**
 * @file
 * A replacement policy for the caches of Ruby's MESI_Two_Level that asks the
 * forecaster server.
 *
 * Ruby passes a policy no request. But a controller calls it only on behalf of
 * the message at the head of one queue, so that is where this one looks.
 */

#ifndef __MUSTACHE_SERVED_RUBY_RP_HH__
#define __MUSTACHE_SERVED_RUBY_RP_HH__

#include <string>
#include <vector>

#include "caches/cache_policy.hh"
#include "mem/ruby/structures/CacheMemory.hh"
#include "params/ServedRubyRP.hh"

namespace gem5::mustache
{

class ServedRubyRP : public CachePolicy
{
  public:
    PARAMS(ServedRubyRP);
    explicit ServedRubyRP(const Params &p);

    void init() override;
    void resetStats() override;

    void invalidate(const Data &data) override;
    void touch(const Data &data) const override;
    void reset(const Data &data) const override;
    ReplaceableEntry *
    getVictim(const ReplacementCandidates &candidates) const override;

  private:
    mutable PacketEvents packets;

    /** Since the reset. */
    mutable uint64_t touches = 0, fills = 0;
    /** Blocks that left the L2 clean, while an L1 was free to write them. */
    uint64_t ownedAbove = 0;

    /** The address of the latest request, and of each way's block. */
    mutable Addr requested = 0;
    mutable std::vector<Addr> lines;

    ruby::CacheMemory *cache = nullptr;

    /** The request that the controller is handling. */
    forecaster::Event current() const;
    std::optional<bool> isDirty(const ReplaceableEntry &entry) const override;
    void reportGone(const Way &way) const override;
    bool isL1() const;
    std::string check() const;
};

} // namespace gem5::mustache

#endif // __MUSTACHE_SERVED_RUBY_RP_HH__
