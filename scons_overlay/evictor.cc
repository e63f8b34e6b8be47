#include "evictor.hh"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/logging.hh"
#include "base/trace.hh"
#include "debug/Mustache.hh"
#include "sim/clock_domain.hh"

namespace gem5::mustache
{

using forecaster::Kind;
using forecaster::NoSlot;

double
counted(const SimObject &owner, const std::string &statistic)
{
    const statistics::Info *info = owner.resolveStat(statistic);
    if (auto *scalar = dynamic_cast<const statistics::ScalarInfo *>(info)) {
        return scalar->total();
    }
    auto *vector = dynamic_cast<const statistics::VectorInfo *>(info);
    fatal_if(!vector, "%s has no statistic %s.", owner.name(), statistic);
    return vector->total();
}

std::string
difference(const std::string &what, double gem5s, double ours, double slack)
{
    return std::abs(gem5s - ours) <= slack
               ? ""
               : csprintf("gem5 counted %d %s, and the events account for %d",
                          std::llround(gem5s), what, std::llround(ours));
}

std::string
firstOf(std::initializer_list<std::string> differences)
{
    for (const std::string &each : differences) {
        if (!each.empty()) {
            return each;
        }
    }
    return "";
}

Evictor::Evictor(SimObject &owner, ForecasterLink *link,
                 forecaster::Structure shape,
                 std::function<std::string()> check)
    : ways(shape.ways), sets(ways ? shape.capacity / ways : 0), link(link),
      lastUse(shape.capacity), stampsByTick(shape.kind == "cache"),
      dirty(shape.capacity)
{
    fatal_if(!sets || shape.capacity % ways,
             "%s: %d blocks do not divide into sets of %d ways.", owner.name(),
             shape.capacity, ways);
    if (link) {
        stats = std::make_unique<Stats>(&owner, *link);
        shape.name = owner.name();
        link->attach(shape, std::move(check));
    }
}

int
Evictor::core() const
{
    return link->cores() == 1 ? 0 : link->params().core;
}

forecaster::Event
Evictor::withCore(forecaster::Event event) const
{
    if (core() >= 0) {
        event.core = core();
    } else if (event.core >= link->cores()) {
        event.core = forecaster::NoCore;
    }
    return event;
}

void
Evictor::report(forecaster::Event event, int slot)
{
    if (event.kind <= Kind::Touch && slot != NoSlot) {
        lastUse[slot] = stampsByTick ? event.tick : ++uses;
    }
    if (link) {
        if (event.kind <= Kind::Insert && slot != NoSlot) {
            dirty[slot] |= event.flags & forecaster::WriteFlag;
        } else if (event.kind == Kind::Declined) {
            leaving = NoSlot;
        }
        event.slot = slot;
        stats->declinedVictims += event.kind == Kind::Declined;
        ++stats->events;
        link->report(withCore(event));
    }
}

void
Evictor::reportFill(const forecaster::Event &event, int slot)
{
    if (link) {
        const bool replaces = std::exchange(leaving, NoSlot) == slot;
        if (slot == NoSlot) {
            ++stats->bypasses;
            link->counts.writebacks += event.flags & forecaster::WriteFlag;
        } else {
            link->counts.writebacks +=
                std::exchange(dirty[slot], 0) && replaces;
        }
        if (event.kind == Kind::Reference) {
            ++link->counts.misses;
            ++stats->demandFills;
            if (core() < 0 && event.core < link->cores()) {
                ++stats->demandFillsByCore[event.core];
            }
        }
    }
    report(event, slot);
}

void
Evictor::reportDirtiness(Addr block, int slot, bool is_dirty)
{
    if (slot == NoSlot) {
        link->counts.writebacks += is_dirty;
    } else {
        dirty[slot] = is_dirty;
    }
    report(makeEvent(Kind::Dirtiness, block, nullptr, is_dirty), slot);
}

uint64_t
Evictor::writebacks() const
{
    return link->counts.writebacks - link->atReset.writebacks;
}

int
Evictor::victim(const forecaster::Event &incoming)
{
    const auto set = lastUse.begin() + firstSlot(incoming.block);
    const int lru = std::min_element(set, set + ways) - lastUse.begin();
    if (!link) {
        return lru;
    }
    const int slot = leaving = link->victim(withCore(incoming));
    ++stats->roundTrips;
    ++stats->decisions;
    stats->nonLruVictims += slot != lru;
    DPRINTFS(Mustache, link, "Block %#x takes slot %d; LRU's is %d\n",
             incoming.block, slot, lru);
    return slot;
}

std::vector<Addr>
Evictor::predict()
{
    if (link->params().prefetcher.empty()) {
        return {};
    }
    ++stats->roundTrips;
    return link->predict();
}

Tick
Evictor::chargeDecision()
{
    if (!link || !link->params().decision_latency) {
        return 0;
    }
    ++stats->delayedFills;
    return link->params().decision_latency *
           link->params().clk_domain->clockPeriod();
}

Evictor::Stats::Stats(statistics::Group *parent, const ForecasterLink &link)
    : statistics::Group(parent), link(link),
      ADD_STAT(decisions, statistics::units::Count::get(),
               "Victims chosen by the server"),
      ADD_STAT(nonLruVictims, statistics::units::Count::get(),
               "Victims that were not the least recently used of their set"),
      ADD_STAT(roundTrips, statistics::units::Count::get(),
               "Waits for an answer from the server"),
      ADD_STAT(events, statistics::units::Count::get(),
               "Events reported to the server"),
      ADD_STAT(demandFills, statistics::units::Count::get(),
               "Blocks brought in on demand: what replay counts as misses"),
      ADD_STAT(declinedVictims, statistics::units::Count::get(),
               "Victims that gem5 kept, because they had a request in flight"),
      ADD_STAT(bypasses, statistics::units::Count::get(),
               "Blocks that the policy chose not to admit"),
      ADD_STAT(delayedFills, statistics::units::Count::get(),
               "Fills that waited for the decision latency"),
      ADD_STAT(demandFillsByCore, statistics::units::Count::get(),
               "Blocks brought into a shared structure on each core's demand")
{}

void
Evictor::Stats::regStats()
{
    statistics::Group::regStats();
    bypasses.flags(statistics::nozero);
    delayedFills.flags(statistics::nozero);
    demandFillsByCore.init(link.cores()).flags(statistics::nozero);
}

} // namespace gem5::mustache
