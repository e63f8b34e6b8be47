#include "forecaster_link.hh"

#include <algorithm>
#include <utility>

#include "base/logging.hh"
#include "sim/core.hh"
#include "sim/system.hh"

namespace gem5::mustache
{

std::function<void(const std::string &)> ForecasterLink::onFailure;

ForecasterLink::ForecasterLink(const Params &p) : SimObject(p) {}

unsigned
ForecasterLink::cores() const
{
    return std::clamp<unsigned>(params().system->threads.size(), 1,
                                forecaster::NoCore);
}

void
ForecasterLink::fail(const std::string &cause) const
{
    const std::string message = structure.name + ": " + cause;
    if (onFailure) {
        onFailure(message);
    }
    fatal("%s", message);
}

template <typename Call>
auto
ForecasterLink::guarded(Call call)
{
    try {
        return call();
    } catch (const forecaster::Error &error) {
        fail(error.what());
    }
}

void
ForecasterLink::attach(const forecaster::Structure &shape,
                       std::function<std::string()> check)
{
    checks.push_back(std::move(check));
    if (checks.size() > 1) {
        fatal_if(shape.kind != "tlb" || structure.kind != "tlb",
                 "%s serves two structures; give each its own.", name());
        fatal_if(shape.capacity != structure.capacity ||
                     shape.ways != structure.ways,
                 "%s and %s share a policy, and must have one geometry.",
                 structure.name, shape.name);
        return;
    }
    const Params &p = params();
    fatal_if(shape.kind != "memory" && !p.prefetcher.empty(),
             "%s: only a paged memory takes a prefetcher.", name());
    everFilled.resize(shape.capacity);
    structure = shape;
    structure.policy = p.policy;
    structure.seed = p.seed;
    structure.record = p.record;
    structure.prefetcher = p.prefetcher;
    structure.bypass = p.bypass;
    structure.prefetching |= !p.prefetcher.empty();
}

void
ForecasterLink::regStats()
{
    SimObject::regStats();
    structure.cores = cores();
    fatal_if(checks.empty(),
             "%s serves no structure. gem5_configs.Forecaster sets one up.",
             name());
    guarded([this] {
        client = std::make_unique<forecaster::Client>(
            params().socket, structure,
            forecaster::Timeouts{params().timeout, params().training_timeout},
            params().buffer_events,
            [this](const std::string &text) {
                warn("%s: %s", structure.name, text);
            },
            params().shared_memory ? forecaster::Transport::SharedMemory
                                   : forecaster::Transport::Socket);
    });
    registerExitCallback([this] { finish(); });
}

void
ForecasterLink::resetStats()
{
    SimObject::resetStats();
    atReset = counts;
}

bool
ForecasterLink::knowsDirtiness() const
{
    return client->knowsDirtiness();
}

double
ForecasterLink::filledShare() const
{
    return double(std::count(everFilled.begin(), everFilled.end(), true)) /
           everFilled.size();
}

void
ForecasterLink::report(const forecaster::Event &event)
{
    if (event.slot != forecaster::NoSlot) {
        everFilled[event.slot] = true;
    }
    guarded([&] { client->report(event); });
}

int
ForecasterLink::victim(const forecaster::Event &incoming)
{
    return guarded([&] { return client->victim(incoming); });
}

std::vector<Addr>
ForecasterLink::predict()
{
    return guarded([this] { return client->predict(); });
}

void
ForecasterLink::endWarmup()
{
    atWarmupEnd = counts;
    guarded([this] { client->endWarmup(); });
}

std::string
ForecasterLink::finish()
{
    if (finalReport.empty()) {
        for (const auto &check : checks) {
            if (const std::string difference = check(); !difference.empty()) {
                fail(difference + ". The policy was not told what gem5 did, "
                                  "so this run's figures cannot be trusted");
            }
        }
        finalReport = guarded([this] { return client->finish(); });
    }
    return finalReport;
}

} // namespace gem5::mustache
