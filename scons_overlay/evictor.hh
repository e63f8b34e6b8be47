/**
 * @file
 * Where a structure reports its events and gets its victims: the server at
 * the end of its link or, without a link, LRU.
 */

#ifndef __MUSTACHE_EVICTOR_HH__
#define __MUSTACHE_EVICTOR_HH__

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/statistics.hh"
#include "events.hh"
#include "forecaster_link.hh"

namespace gem5::mustache
{

/** The total of one of gem5's own statistics, since they were last reset. */
double counted(const SimObject &owner, const std::string &statistic);

/** What a check returns: nothing if the counts are within `slack`. */
std::string difference(const std::string &what, double gem5s, double ours,
                       double slack);

/** The first that is not empty, if any. */
std::string firstOf(std::initializer_list<std::string> differences);

class Evictor
{
  public:
    /**
     * Made while the owner is. With a link, the statistics appear among the
     * owner's.
     *
     * @see ForecasterLink::attach for `shape` and `check`.
     */
    Evictor(SimObject &owner, ForecasterLink *link,
            forecaster::Structure shape, std::function<std::string()> check);

    const unsigned ways;
    const unsigned sets;

    int
    firstSlot(Addr block) const
    {
        return block % sets * ways;
    }

    /** @param slot Where the event's block now is, or NoSlot. */
    void report(forecaster::Event event, int slot);

    /** Reports an event that brought its block in, or that was bypassed. */
    void reportFill(const forecaster::Event &event, int slot);

    /** As the events so far make it. */
    bool
    isDirty(int slot) const
    {
        return dirty[slot];
    }

    /**
     * Reports that a block has become dirty or clean, with no write to it. One
     * that is dirty in NoSlot is being written back.
     */
    void reportDirtiness(Addr block, int slot, bool is_dirty);

    /** What the events since the reset amount to. Needs a link. */
    uint64_t writebacks() const;

    /** @see forecaster::Client::victim */
    int victim(const forecaster::Event &incoming);

    /** @see forecaster::Client::predict. None without a prefetcher. */
    std::vector<Addr> predict();

    /** The time that a fill must wait for the decision that it needed. */
    Tick chargeDecision();

  private:
    struct Stats : public statistics::Group
    {
        Stats(statistics::Group *parent, const ForecasterLink &link);
        void regStats() override;

        const ForecasterLink &link;

        statistics::Scalar decisions;
        statistics::Scalar nonLruVictims;
        statistics::Scalar roundTrips;
        statistics::Scalar events;
        statistics::Scalar demandFills;
        statistics::Scalar declinedVictims;
        statistics::Scalar bypasses;
        statistics::Scalar delayedFills;
        statistics::Vector demandFillsByCore;
    };

    ForecasterLink *const link;
    std::unique_ptr<Stats> stats;

    /** By slot, the stamp that gem5's own LRU would keep. */
    std::vector<uint64_t> lastUse;
    const bool stampsByTick;
    uint64_t uses = 0;

    std::vector<uint8_t> dirty;
    /** The victim's slot, until it is filled or the victim is declined. */
    int leaving = forecaster::NoSlot;

    /** The core of every event, or -1 if several cores share the owner. */
    int core() const;
    forecaster::Event withCore(forecaster::Event event) const;
};

} // namespace gem5::mustache

#endif // __MUSTACHE_EVICTOR_HH__
