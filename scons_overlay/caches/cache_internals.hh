/**
 * @file
 * The protected members of a classic cache that its served policy needs.
 */

#ifndef __MUSTACHE_CACHE_INTERNALS_HH__
#define __MUSTACHE_CACHE_INTERNALS_HH__

#include <vector>

#include "mem/cache/base.hh"

namespace gem5::mustache
{

/** Never instantiated. */
struct CacheInternals : BaseCache
{
    static bool
    isWritingBack(BaseCache &cache, Addr addr, bool secure)
    {
        WriteQueueEntry *entry =
            (cache.*&CacheInternals::writeBuffer).findMatch(addr, secure);
        return entry && entry->getTarget()->pkt->cmd == MemCmd::WritebackDirty;
    }
};

} // namespace gem5::mustache

#endif // __MUSTACHE_CACHE_INTERNALS_HH__
