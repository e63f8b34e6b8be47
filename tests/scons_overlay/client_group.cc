// Plays several structures of one process at once, as gem5 does, each under
// LRU, and checks every victim against its own LRU.
// usage: client_group SOCKET TRANSPORT STRUCTURES REFERENCES WORK_NANOSECONDS
// TRANSPORT is as in client_driver. Prints the decisions, and the seconds.

#include <algorithm>
#include <iostream>
#include <random>

#include "client/forecaster_client.hh"
#include "client/host_cores.hh"

namespace
{

constexpr uint32_t Ways = 8;

struct Served
{
    std::unique_ptr<forecaster::Client> client;
    /** By slot. */
    std::vector<uint64_t> blocks{};
    std::vector<uint64_t> lastUse{};

    /** Returns whether it took a decision. */
    bool
    use(uint64_t block, uint64_t tick)
    {
        forecaster::Event event{block, 0, tick};
        size_t slot =
            std::find(blocks.begin(), blocks.end(), block) - blocks.begin();
        const bool decides = slot == Ways;
        if (decides) {
            slot = client->victim(event);
            if (lastUse[slot] !=
                *std::min_element(lastUse.begin(), lastUse.end())) {
                throw forecaster::Error("the victim is not LRU's");
            }
        } else if (slot == blocks.size()) {
            blocks.push_back(0);
            lastUse.push_back(0);
        }
        blocks[slot] = block;
        lastUse[slot] = tick;
        event.slot = slot;
        client->report(event);
        return decides;
    }
};

} // anonymous namespace

int
main(int, char **argv)
try {
    using forecaster::HostClock;
    const std::string transport = argv[2];
    if (transport == "spinning") {
        forecaster::SpareCore::instance().insist();
    }
    std::vector<Served> structures(std::stoi(argv[3]));
    for (Served &each : structures) {
        each.client = std::make_unique<forecaster::Client>(
            argv[1],
            forecaster::Structure{"t", "tlb", Ways, Ways, 4096, "lru"},
            forecaster::Timeouts{}, 8192, [](const std::string &) {},
            transport == "socket" ? forecaster::Transport::Socket
                                  : forecaster::Transport::SharedMemory);
    }

    const uint64_t references = std::stoull(argv[4]);
    const std::chrono::nanoseconds work(std::stoi(argv[5]));
    std::mt19937 random(0);
    uint64_t decisions = 0;
    const auto start = HostClock::now();
    for (uint64_t tick = 1; tick <= references; tick++) {
        for (const auto end = HostClock::now() + work;
             HostClock::now() < end;) {
        }
        // The first is like a TLB, and the others like the caches below it.
        const size_t index = random() % 8 ? 0 : random() % structures.size();
        const bool is_new = random() % (index ? 3 : 60) == 0;
        decisions += structures[index].use(
            is_new ? Ways + tick : random() % (Ways / 2), tick);
    }
    const std::chrono::duration<double> took = HostClock::now() - start;
    for (Served &each : structures) {
        each.client->finish();
    }
    std::cout << decisions << " " << took.count() << std::endl;
} catch (const forecaster::Error &error) {
    std::cerr << "failure: " << error.what() << std::endl;
    return 1;
}
