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
    static Addr
    addressOf(BaseCache &cache, CacheBlk *blk)
    {
        return (cache.*&CacheInternals::regenerateBlkAddr)(blk);
    }

    static void
    evict(BaseCache &cache, CacheBlk *blk, PacketList &writebacks)
    {
        std::vector<CacheBlk *> blks{blk};
        (cache.*&CacheInternals::handleEvictions)(blks, writebacks);
    }

    /** Empties the list, as the cache does at the end of a fill. */
    static void
    writeBack(BaseCache &cache, PacketList &writebacks, Tick header_delay)
    {
        const Tick when =
            cache.clockEdge(cache.*&CacheInternals::forwardLatency);
        (cache.*&CacheInternals::doWritebacks)(writebacks,
                                               when + header_delay);
    }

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
