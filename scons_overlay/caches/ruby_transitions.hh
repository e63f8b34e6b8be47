/**
 * @file
 * What a cache of MESI_Two_Level did, by its controller's own count of each
 * transition. Ruby's count of misses alone does not tell fills from upgrades.
 */

#ifndef __MUSTACHE_RUBY_TRANSITIONS_HH__
#define __MUSTACHE_RUBY_TRANSITIONS_HH__

#include <cstdint>

#include "sim/sim_object.hh"

namespace gem5::mustache
{

/** Since the statistics were reset. */
struct Transitions
{
    /** Misses that allocated a block. */
    uint64_t fills = 0;
    /** Misses that the L2 forwarded to an L1, and told the policy of. */
    uint64_t touchingMisses = 0;
    /** Upgrades, returns after an invalidation, and misses that joined one. */
    uint64_t silentMisses = 0;
    uint64_t writebacks = 0;
    /** Blocks that the directory took back for a device, dirty or not. */
    uint64_t recalls = 0;
};

Transitions transitionsOf(const SimObject &cache);

} // namespace gem5::mustache

#endif // __MUSTACHE_RUBY_TRANSITIONS_HH__
