#include "caches/served_tags.hh"

#include "base/logging.hh"

namespace gem5::mustache
{

ServedTags::ServedTags(const ServedTagsParams &p)
    : BaseSetAssoc(p), policy(dynamic_cast<ServedRP *>(p.replacement_policy))
{
    fatal_if(!policy, "%s needs ServedRP as the replacement policy.", name());
    fatal_if(p.partitioning_manager,
             "%s: a partitioned cache cannot be served. Remove its "
             "partitioning_manager.",
             name());
    policy->attach(numBlocks, p.assoc, blkSize);
}

CacheBlk *
ServedTags::accessBlock(const PacketPtr pkt, Cycles &lat)
{
    CacheBlk *blk = BaseSetAssoc::accessBlock(pkt, lat);
    policy->lookedUp(pkt, blk);
    return blk;
}

CacheBlk *
ServedTags::findVictim(const CacheBlk::KeyType &key, const std::size_t size,
                       std::vector<CacheBlk *> &evict_blks,
                       const uint64_t partition_id)
{
    policy->makingRoomFor(key.address, key.secure);
    CacheBlk *victim =
        BaseSetAssoc::findVictim(key, size, evict_blks, partition_id);
    policy->foundRoom(victim);
    return victim;
}

} // namespace gem5::mustache
