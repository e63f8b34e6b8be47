#include "paging/page_frames.hh"

#include <algorithm>
#include <utility>

#include "base/intmath.hh"
#include "base/logging.hh"
#include "sim/system.hh"

namespace gem5::mustache
{

PageFrames::PageFrames(SimObject &owner, const Settings &settings,
                       std::function<std::string()> check)
    : stats(&owner), settings(settings),
      evictor(
          owner, settings.link,
          {"", "memory", settings.frames, settings.frames, settings.pageSize},
          std::move(check))
{
    fatal_if(!isPowerOf2(settings.pageSize) ||
                 settings.pageSize < settings.system->cacheLineSize(),
             "%s: a page must be a power of two, and hold a cache line.",
             owner.name());
    fatal_if(settings.link->params().bypass,
             "%s: a page cannot be used without a frame.", owner.name());
}

Tick
PageFrames::use(const forecaster::Event &event, Tick start)
{
    ++stats.accesses;
    const auto found = frameOfPage.find(event.block);
    const bool hit = found != frameOfPage.end();
    if (hit) {
        evictor.report(event, found->second);
    }
    Frame &frame = hit ? frames[found->second] : bringIn(event, start);
    stats.usefulPrefetches += std::exchange(frame.speculative, false);

    const Tick ready = std::max(frame.ready, start);
    if (settings.system->isAtomicMode()) {
        // The atomic CPU does not stall, so charge each fault only once.
        frame.ready = start;
    }
    if (!hit) {
        ++stats.pageFaults;
        prefetch(start);
    }
    return ready;
}

Tick
PageFrames::arrival(Addr page) const
{
    const auto found = frameOfPage.find(page);
    return found == frameOfPage.end() ? MaxTick : frames[found->second].ready;
}

PageFrames::Frame &
PageFrames::bringIn(const forecaster::Event &event, Tick start)
{
    Tick ready = start + settings.faultLatency;
    int slot = frames.size();
    if (frames.size() < settings.frames) {
        frames.emplace_back();
    } else {
        slot = evictor.victim(event);
        ready += evictor.chargeDecision();
        frameOfPage.erase(frames[slot].page);
        if (evictor.isDirty(slot)) {
            ++stats.pageWritebacks;
            ready += settings.writebackLatency;
        }
    }
    frameOfPage[event.block] = slot;
    evictor.reportFill(event, slot);
    return frames[slot] = {event.block, false, ready};
}

void
PageFrames::prefetch(Tick start)
{
    for (const Addr page : evictor.predict()) {
        const bool exists =
            page <= MaxAddr / settings.pageSize &&
            settings.system->isMemAddr(page * settings.pageSize);
        if (exists && !frameOfPage.count(page)) {
            ++stats.prefetches;
            auto event = makeEvent(forecaster::Kind::Insert, page);
            event.access = forecaster::Access::Prefetch;
            bringIn(event, start).speculative = true;
        }
    }
}

PageFrames::Stats::Stats(statistics::Group *parent)
    : statistics::Group(parent),
      ADD_STAT(accesses, statistics::units::Count::get(),
               "Reads and writes that reached the memory"),
      ADD_STAT(pageFaults, statistics::units::Count::get(),
               "Accesses to a page that was in no frame"),
      ADD_STAT(pageWritebacks, statistics::units::Count::get(),
               "Dirty pages evicted"),
      ADD_STAT(waitTicks, statistics::units::Tick::get(),
               "Time for which accesses waited for their page"),
      ADD_STAT(prefetches, statistics::units::Count::get(),
               "Pages brought in by the prefetcher"),
      ADD_STAT(usefulPrefetches, statistics::units::Count::get(),
               "Prefetched pages that were used before they were evicted")
{}

} // namespace gem5::mustache
