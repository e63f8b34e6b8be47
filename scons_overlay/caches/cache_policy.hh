/**
 * @file
 * What the served policies of classic and Ruby caches share. Both kinds of
 * cache may keep a victim that they asked for, and say nothing of it.
 */

#ifndef __MUSTACHE_CACHE_POLICY_HH__
#define __MUSTACHE_CACHE_POLICY_HH__

#include <memory>
#include <optional>

#include "evictor.hh"
#include "mem/cache/replacement_policies/base.hh"

namespace gem5::mustache
{

class CachePolicy : public replacement_policy::Base
{
  public:
    using Data = std::shared_ptr<replacement_policy::ReplacementData>;
    using Base::Base;

    void invalidate(const Data &data) override;
    Data instantiateEntry() override;

  protected:
    struct Way : replacement_policy::ReplacementData
    {
        /** Among all that were instantiated. */
        int index = 0;
        /** Of the latest block. */
        int slot = 0;
        Addr block = 0;
        bool valid = false;
    };

    /** Mutable, like what follows, since gem5 declares its hooks const. */
    mutable std::optional<Evictor> evictor;

    /** The block for which the cache last sought room. */
    mutable forecaster::Event incoming;

    /** The server's victim for that block, until the fill. */
    mutable Way *chosen = nullptr;

    static Way &wayOf(const Data &data);

    /** To be called before any event but the fill that was expected. */
    void reportDeclined() const;

    /** What gem5 holds. Nothing while a request for the block is open. */
    virtual std::optional<bool>
    isDirty(const ReplaceableEntry &entry) const = 0;

    /**
     * Coherence moves dirtiness between caches and tells no policy, so this
     * reports where the events have left it wrong.
     */
    void reportDirtiness(const ReplaceableEntry &entry) const;

    /** For a block that has left, and not as the victim of a fill. */
    virtual void reportGone(const Way &way) const;

    /** A victim in a full set for `incoming`, or null to bypass it. */
    ReplaceableEntry *choose(const ReplacementCandidates &candidates) const;

    /** Puts `incoming` in this way. */
    void fill(Way &way) const;

    /** The cache's name is the start of ours. */
    SimObject &parent() const;

  private:
    int instantiated = 0;
};

} // namespace gem5::mustache

#endif // __MUSTACHE_CACHE_POLICY_HH__
