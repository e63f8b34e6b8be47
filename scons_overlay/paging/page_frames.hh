/**
 * @file
 * The frames of a paged memory, for both of its models. All data stays in
 * DRAM: a page that is in no frame only costs time. Faults do not queue for a
 * device.
 */

#ifndef __MUSTACHE_PAGE_FRAMES_HH__
#define __MUSTACHE_PAGE_FRAMES_HH__

#include <functional>
#include <string>
#include <unordered_map>
#include <vector>

#include "evictor.hh"

namespace gem5::mustache
{

class PageFrames
{
  public:
    struct Settings
    {
        ForecasterLink *link;
        System *system;
        unsigned frames;
        Addr pageSize;
        Tick faultLatency;
        Tick writebackLatency;
    };

    template <typename Params>
    static Settings
    settingsOf(const Params &p)
    {
        return {p.link,      p.system,        p.frames,
                p.page_size, p.fault_latency, p.writeback_latency};
    }

    PageFrames(SimObject &owner, const Settings &settings,
               std::function<std::string()> check);

    /** Returns when the page will be there, for a use made at `start`. */
    Tick use(const forecaster::Event &event, Tick start);

    /** When the page will be there, or was. MaxTick if it has no frame. */
    Tick arrival(Addr page) const;

    struct Stats : public statistics::Group
    {
        explicit Stats(statistics::Group *parent);

        statistics::Scalar accesses;
        statistics::Scalar pageFaults;
        statistics::Scalar pageWritebacks;
        statistics::Scalar waitTicks;
        statistics::Scalar prefetches;
        statistics::Scalar usefulPrefetches;
    } stats;

  private:
    struct Frame
    {
        Addr page = 0;
        /** Prefetched, and not yet used. */
        bool speculative = false;
        /** When the page will have arrived. */
        Tick ready = 0;
    };

    const Settings settings;
    Evictor evictor;
    std::vector<Frame> frames;
    std::unordered_map<Addr, int> frameOfPage;

    Frame &bringIn(const forecaster::Event &event, Tick start);
    void prefetch(Tick start);
};

} // namespace gem5::mustache

#endif // __MUSTACHE_PAGE_FRAMES_HH__
