/**
 * @file
 * A policy's connection to the server, and the rule that any failure ends the
 * simulation.
 */

#ifndef __MUSTACHE_FORECASTER_LINK_HH__
#define __MUSTACHE_FORECASTER_LINK_HH__

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "client/forecaster_client.hh"
#include "params/ForecasterLink.hh"
#include "sim/sim_object.hh"

namespace gem5::mustache
{

class ForecasterLink : public SimObject
{
  public:
    PARAMS(ForecasterLink);
    explicit ForecasterLink(const Params &p);

    /** Told the cause before `fatal`, which runs no Python exit handler. */
    static std::function<void(const std::string &)> onFailure;

    /**
     * Called while the structure is made. Only the TLBs of CPUs that take over
     * from each other may share a link.
     *
     * @param shape The name, kind, geometry and `prefetching`.
     * @param check Returns what gem5's counters contradict, or nothing.
     */
    void attach(const forecaster::Structure &shape,
                std::function<std::string()> check);

    /** Connects. By now the cores are known, and no state is restored yet. */
    void regStats() override;

    void resetStats() override;

    /** Known once every object's init has run. */
    unsigned cores() const;

    /** The share of the slots that have ever held a block. */
    double filledShare() const;

    /** What the server, and a replay of its recording, must count too. */
    struct Counts
    {
        uint64_t misses = 0;
        uint64_t writebacks = 0;
    };
    /** Since the start: now, at the last reset, and at the warm-up's end. */
    Counts counts, atReset, atWarmupEnd;

    /** Since the reset: Ruby's misses that found their tag. Set by a check. */
    uint64_t missesWithoutFill = 0;

    /** @see forecaster::Client @{ */
    bool knowsDirtiness() const;
    void report(const forecaster::Event &event);
    int victim(const forecaster::Event &incoming);
    std::vector<Addr> predict();
    void endWarmup();
    /** @} */

    /**
     * Runs the checks, and then forecaster::Client::finish. Called at exit if
     * not before.
     */
    std::string finish();

    [[noreturn]] void fail(const std::string &cause) const;

  private:
    forecaster::Structure structure;
    std::vector<std::function<std::string()>> checks;
    std::unique_ptr<forecaster::Client> client;
    std::string finalReport;
    /** By slot. */
    std::vector<uint8_t> everFilled;

    template <typename Call> auto guarded(Call call);
};

} // namespace gem5::mustache

#endif // __MUSTACHE_FORECASTER_LINK_HH__
