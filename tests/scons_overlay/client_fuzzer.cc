// Feeds the overlay's client damaged replies from a mock server of its own.
// usage: client_fuzzer SOCKET SEED ROUNDS TRANSPORT
// Prints how many exchanges ended well, and how many were refused.

#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <random>
#include <thread>

#include "client/forecaster_client.hh"

namespace
{

std::string
word(uint32_t value)
{
    return std::string(reinterpret_cast<char *>(&value), sizeof(value));
}

std::string
message(uint32_t type, const std::string &payload)
{
    return word(type) + word(payload.size()) + payload;
}

/** With up to `most_faults` faults. */
std::string
damaged(std::string bytes, int most_faults, std::mt19937 &random)
{
    const uint32_t extremes[] = {0,   3,       8,          102,       105,
                                 106, 1 << 20, 0x7fffffff, 0xffffffff};
    for (int faults = random() % (most_faults + 1); faults && !bytes.empty();
         faults--) {
        const size_t at = random() % bytes.size();
        switch (random() % 5) {
        case 0:
            bytes[at] = random();
            break;
        case 1:
            bytes.replace(at, 4, word(extremes[random() % 9]));
            break;
        case 2:
            bytes.insert(at, random() % 5000, random());
            break;
        case 3:
            bytes.erase(at, random() % 9);
            break;
        default:
            bytes.resize(at);
        }
    }
    return bytes;
}

const std::string Greeting = "MSTC" + word(forecaster::ProtocolVersion);
const std::string Done = message(101, "{}");
const std::string Blocks = message(106, std::string(16, 'b'));

void
sendAll(int peer, const std::string &bytes)
{
    send(peer, bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

/** The right answers to the calls in `converse`, but for the damage. */
void
serveOnSocket(int peer, std::mt19937 &random)
{
    sendAll(peer, damaged(Greeting + message(103, "") + Done +
                              message(102, word(5)) + Blocks +
                              message(104, "careful") + Done +
                              message(102, word(7)) + Done,
                          3, random));
    // The client may find it gone as it writes, or only as it reads.
    if (random() % 8) {
        shutdown(peer, SHUT_WR);
        char sink[4096];
        while (recv(peer, sink, sizeof(sink), 0) > 0) {
        }
    }
}

/** Reads the greeting and OPEN, and returns the ring's descriptor. */
int
receiveRing(int peer)
{
    char bytes[4096];
    recv(peer, bytes, Greeting.size(), MSG_WAITALL);
    int files[2];
    iovec data{bytes, sizeof(bytes)};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(files))];
    msghdr open{nullptr, 0, &data, 1, control, sizeof(control), 0};
    recvmsg(peer, &open, 0);
    std::memcpy(files, CMSG_DATA(CMSG_FIRSTHDR(&open)), sizeof(files));
    close(files[1]);
    return files[0];
}

/** Likewise, by the offsets of docs/reference/protocol.md. */
void
serveInMemory(int peer, std::mt19937 &random)
{
    sendAll(peer, Greeting);
    const int file = receiveRing(peer);
    const size_t size = 1 << 17;
    char *memory = static_cast<char *>(
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
    close(file);
    const auto at = [&](size_t offset) -> std::atomic<uint32_t> & {
        return *reinterpret_cast<std::atomic<uint32_t> *>(memory + offset);
    };
    at(384) = 1 + random() % 4;
    sendAll(peer, Done);

    // Each answer, and the bytes of requests that come before it.
    const std::pair<std::string, uint32_t> steps[] = {
        {message(102, word(5)), 40},
        {Blocks, 88},
        {Done, 96},
        {message(102, word(7)), 136},
        {Done, 144}};
    uint32_t answers = 0;
    for (const auto &[sound, written] : steps) {
        pollfd gone{peer, POLLIN, 0};
        const timespec moment{0, 20000};
        while (at(0) < written && !ppoll(&gone, 1, &moment, nullptr)) {
        }
        if (sound == Done) {
            sendAll(peer, Done);
            continue;
        }
        const std::string bytes = damaged(sound, 1, random);
        bytes.copy(memory + 66052, bytes.size());
        if (random() % 16 == 0) {
            break; // it dies in mid-write
        }
        at(66048) = random() % 16 ? ++answers : random();
        if (at(256)) {
            sendAll(peer, message(103, ""));
        }
    }
    munmap(memory, size);
}

void
converse(const char *path, forecaster::Transport transport)
{
    forecaster::Client client(
        path, {"t", "tlb", 8, 4, 4096, "lru", 0, "", ""}, {}, 2,
        [](const std::string &) {}, transport);
    forecaster::Event event;
    event.block = 1;
    const auto decide = [&] {
        if (const int slot = client.victim(event); slot < 4 || slot > 7) {
            std::abort(); // outside the set of block 1
        }
    };
    decide();
    client.report(event);
    client.predict();
    client.endWarmup();
    decide();
    client.finish();
}

} // anonymous namespace

int
main(int, char **argv)
{
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    std::strncpy(address.sun_path, argv[1], sizeof(address.sun_path) - 1);
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    if (bind(listener, reinterpret_cast<sockaddr *>(&address),
             sizeof(address)) ||
        listen(listener, 1)) {
        return 2;
    }

    const int rounds = std::stoi(argv[3]);
    const bool shares = std::string(argv[4]) != "socket";
    std::thread server([&] {
        std::mt19937 random(std::stoi(argv[2]));
        for (int round = 0; round < rounds; round++) {
            const int peer = accept(listener, nullptr, nullptr);
            (shares ? serveInMemory : serveOnSocket)(peer, random);
            close(peer);
        }
    });
    int refused = 0;
    for (int round = 0; round < rounds; round++) {
        try {
            converse(argv[1], shares ? forecaster::Transport::SharedMemory
                                     : forecaster::Transport::Socket);
        } catch (const forecaster::Error &) {
            refused++;
        }
    }
    server.join();
    std::cout << rounds - refused << " " << refused << std::endl;
}
