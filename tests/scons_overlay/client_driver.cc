// Plays a structure against the real server through the overlay's client.
// usage: client_driver SOCKET POLICY CAPACITY WAYS TIMEOUT BUFFER RECORD BUSY
//                      TRANSPORT
// TRANSPORT is socket, shared-memory, or spinning: as if a core were free.
// Reads block numbers, and "warm" to end the warm-up. Prints each victim.

#include <algorithm>
#include <csignal>
#include <iostream>
#include <optional>

#include "client/forecaster_client.hh"
#include "client/host_cores.hh"

int
main(int, char **argv)
try {
    std::signal(SIGUSR1, [](int) {}); // as gem5 has
    const uint32_t capacity = std::stoi(argv[3]), ways = std::stoi(argv[4]);
    const std::string transport = argv[9];
    if (transport == "spinning") {
        forecaster::SpareCore::instance().insist();
    }
    forecaster::Client client(
        argv[1],
        {"a \"quoted\\\" name", "tlb", capacity, ways, 4096, argv[2], 7,
         argv[7], ""},
        forecaster::Timeouts{std::stod(argv[5]), std::stod(argv[8])},
        std::stoi(argv[6]),
        [](const std::string &text) {
            std::cerr << "warning: " << text << std::endl;
        },
        transport == "socket" ? forecaster::Transport::Socket
                              : forecaster::Transport::SharedMemory);

    std::vector<std::optional<uint64_t>> slots(capacity);
    forecaster::Event event;
    for (std::string word; std::cin >> word;) {
        if (word == "warm") {
            client.endWarmup();
            continue;
        }
        event.block = std::stoull(word);
        event.pc = event.block % 7;
        event.tick++;
        const auto set =
            slots.begin() + event.block % (capacity / ways) * ways;
        auto slot = std::find(set, set + ways, event.block);
        if (slot == set + ways) {
            slot = std::find(set, set + ways, std::nullopt);
        }
        if (slot == set + ways) {
            slot = slots.begin() + client.victim(event);
            std::cout << **slot << std::endl;
        }
        *slot = event.block;
        event.slot = slot - slots.begin();
        client.report(event);
    }
    std::cerr << client.finish() << std::endl;
} catch (const forecaster::Error &error) {
    std::cerr << "failure: " << error.what() << std::endl;
    return 1;
}
