#include "caches/cache_policy.hh"

#include "base/logging.hh"

namespace gem5::mustache
{

using forecaster::Kind;

CachePolicy::Way &
CachePolicy::wayOf(const Data &data)
{
    return static_cast<Way &>(*data);
}

SimObject &
CachePolicy::parent() const
{
    SimObject *found = find(name().substr(0, name().rfind('.')).c_str());
    fatal_if(!found, "%s must be a child of its cache.", name());
    return *found;
}

CachePolicy::Data
CachePolicy::instantiateEntry()
{
    fatal_if(!evictor,
             "%s needs a classic cache whose tags are ServedTags. "
             "gem5_configs.Forecaster.serve_cache sets up any cache.",
             name());
    auto way = std::make_shared<Way>();
    way->index = instantiated++;
    return way;
}

void
CachePolicy::reportDeclined() const
{
    if (!chosen) {
        return;
    }
    forecaster::Event declined = incoming;
    declined.kind = Kind::Declined;
    evictor->report(declined, chosen->slot);
    if (!chosen->valid) {
        reportGone(*chosen);
    }
    chosen = nullptr;
}

void
CachePolicy::reportDirtiness(const ReplaceableEntry &entry) const
{
    const Way &way = wayOf(entry.replacementData);
    const std::optional<bool> dirty =
        way.valid ? isDirty(entry) : std::nullopt;
    if (dirty && *dirty != evictor->isDirty(way.slot)) {
        evictor->reportDirtiness(way.block, way.slot, *dirty);
    }
}

void
CachePolicy::reportGone(const Way &way) const
{
    evictor->report(makeEvent(Kind::Invalidate, way.block), way.slot);
}

ReplaceableEntry *
CachePolicy::choose(const ReplacementCandidates &candidates) const
{
    const int first = evictor->firstSlot(incoming.block);
    fatal_if(candidates.size() != evictor->ways ||
                 wayOf(candidates[0]->replacementData).slot != first,
             "%s needs plain set-associative indexing.", name());

    for (const ReplaceableEntry *candidate : candidates) {
        reportDirtiness(*candidate);
    }
    const int slot = evictor->victim(incoming);
    if (slot == forecaster::Bypass) {
        evictor->reportFill(incoming, forecaster::NoSlot);
        return nullptr;
    }
    chosen = &wayOf(candidates[slot - first]->replacementData);
    return candidates[slot - first];
}

void
CachePolicy::fill(Way &way) const
{
    way.valid = true;
    way.block = incoming.block;
    way.slot = evictor->firstSlot(way.block) + way.index % evictor->ways;
    chosen = nullptr;
    evictor->reportFill(incoming, way.slot);
}

void
CachePolicy::invalidate(const Data &data)
{
    Way &way = wayOf(data);
    if (&way != chosen) {
        reportDeclined();
        reportGone(way);
    }
    way.valid = false;
}

} // namespace gem5::mustache
