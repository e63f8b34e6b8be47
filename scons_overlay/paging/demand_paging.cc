#include "paging/demand_paging.hh"

#include <algorithm>
#include <utility>

#include "cpu/o3/cpu.hh"
#include "sim/system.hh"

namespace gem5::mustache
{

namespace
{

/** More than one TLB has in flight, at the reset or at the end. */
constexpr double MostWalks = 64;

} // anonymous namespace

DemandPaging::DemandPaging(const Params &p)
    : SimObject(p),
      frames(*this, PageFrames::settingsOf(p), [this] { return check(); })
{}

void
DemandPaging::resetStats()
{
    SimObject::resetStats();
    ignored = 0;
}

void
DemandPaging::countWith(std::function<double()> translations)
{
    counters.push_back(std::move(translations));
}

Uncommitted *
DemandPaging::uncommittedOf(BaseCPU &cpu)
{
    const auto [found, is_new] = uncommitted.try_emplace(&cpu);
    if (is_new && dynamic_cast<o3::CPU *>(&cpu)) {
        found->second = std::make_unique<Uncommitted>(
            *cpu.getProbeManager(),
            [this](forecaster::Event event, Addr paddr) {
                --ignored;
                return use(event, paddr, curTick());
            },
            [this](Addr paddr) {
                return frames.arrival(paddr / params().page_size) != MaxTick;
            });
    }
    return found->second.get();
}

Tick
DemandPaging::reference(const forecaster::Event &event, Request &req,
                        BaseCPU &cpu, Tick start, Resume resume)
{
    if (req.isPrefetch() || req.isLocalAccess() ||
        !params().system->isMemAddr(req.getPaddr())) {
        ++ignored;
        return start;
    }
    Uncommitted *later = uncommittedOf(cpu);
    if (!later || !(req.isInstFetch() || req.hasInstSeqNum())) {
        return use(event, req.getPaddr(), start);
    }
    ++ignored;
    start = std::max(start, stalledUntil[event.core]);
    if (req.isInstFetch()) {
        later->fetched(event, req);
        return start;
    }
    const bool waits =
        frames.arrival(req.getPaddr() / params().page_size) > start;
    later->add(event, req, waits ? std::move(resume) : nullptr);
    return waits ? MaxTick : start;
}

Tick
DemandPaging::use(forecaster::Event event, Addr paddr, Tick start)
{
    event.block = paddr / params().page_size;
    event.tick = curTick();
    if (params().system->isAtomicMode()) {
        frames.use(event, start);
        return start;
    }
    Tick &resumes = stalledUntil[event.core];
    start = std::max(start, resumes);
    const Tick ready = frames.use(event, start);
    if (ready > start) {
        frames.stats.waitTicks += ready - start;
        resumes = ready;
    }
    return ready;
}

std::string
DemandPaging::check() const
{
    double translations = 0;
    for (const auto &counter : counters) {
        translations += counter();
    }
    return difference("translations", translations,
                      frames.stats.accesses.value() + ignored,
                      MostWalks * counters.size());
}

} // namespace gem5::mustache
