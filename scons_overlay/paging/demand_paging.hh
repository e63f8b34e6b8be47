/**
 * @file
 * The paged memory's `paging` model: the TLBs bring it every reference that a
 * core makes, and one to an absent page stalls that core.
 */

#ifndef __MUSTACHE_DEMAND_PAGING_HH__
#define __MUSTACHE_DEMAND_PAGING_HH__

#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "paging/page_frames.hh"
#include "paging/uncommitted.hh"
#include "params/DemandPaging.hh"

namespace gem5
{
class BaseCPU;
}

namespace gem5::mustache
{

class DemandPaging : public SimObject
{
  public:
    PARAMS(DemandPaging);
    explicit DemandPaging(const Params &p);

    void resetStats() override;

    /** Adds a TLB's own count of uses of pages, for the check at the end. */
    void countWith(std::function<double()> translations);

    /**
     * Returns when the core may go on, or MaxTick if `resume` will say.
     *
     * @param event A translation, whose block is yet to be set.
     * @param start When the translation is complete.
     */
    Tick reference(const forecaster::Event &event, Request &req, BaseCPU &cpu,
                   Tick start, Resume resume);

  private:
    PageFrames frames;

    /** By core. An out-of-order core would otherwise overlap its faults. */
    std::unordered_map<int, Tick> stalledUntil;

    std::vector<std::function<double()>> counters;

    /** By CPU. Null for one that does not speculate. */
    std::unordered_map<BaseCPU *, std::unique_ptr<Uncommitted>> uncommitted;

    /**
     * Since the reset: translations that were no reference, such as prefetches
     * and squashed loads, less fetches that needed no translation.
     */
    int64_t ignored = 0;

    Uncommitted *uncommittedOf(BaseCPU &cpu);
    Tick use(forecaster::Event event, Addr paddr, Tick start);
    std::string check() const;
};

} // namespace gem5::mustache

#endif // __MUSTACHE_DEMAND_PAGING_HH__
