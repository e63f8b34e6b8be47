#include "client/forecaster_client.hh"

#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstring>
#include <sstream>

#include "client/host_cores.hh"
#include "client/ring_transport.hh"
#include "client/socket_transport.hh"

namespace forecaster
{

namespace
{

constexpr int32_t WantedSlot = -2;

std::string
jsonString(const std::string &text)
{
    const char *digits = "0123456789abcdef";
    std::string json = "\"";
    for (unsigned char c : text) {
        if (c < ' ' || c == '"' || c == '\\') {
            json += {'\\', 'u', '0', '0', digits[c >> 4], digits[c & 15]};
        } else {
            json += c;
        }
    }
    return json + '"';
}

std::string
describe(const Structure &structure, uint32_t session)
{
    char directory[PATH_MAX];
    if (!getcwd(directory, sizeof(directory))) {
        throw Error("the working directory is gone");
    }
    std::ostringstream json;
    json << "{\"name\":" << jsonString(structure.name)
         << ",\"kind\":" << jsonString(structure.kind)
         << ",\"capacity\":" << structure.capacity
         << ",\"ways\":" << structure.ways
         << ",\"block_size\":" << structure.blockSize
         << ",\"policy\":" << jsonString(structure.policy)
         << ",\"seed\":" << structure.seed
         << ",\"record\":" << jsonString(structure.record)
         << ",\"prefetcher\":" << jsonString(structure.prefetcher)
         << ",\"cores\":" << structure.cores << std::boolalpha
         << ",\"bypass\":" << structure.bypass
         << ",\"prefetching\":" << structure.prefetching
         << ",\"seat\":" << session
         << ",\"directory\":" << jsonString(directory) << "}";
    return json.str();
}

} // anonymous namespace

Client::Client(const std::string &socket_path, const Structure &structure,
               Timeouts timeouts, size_t buffer_events, Warn on_warning,
               Transport transport)
    : capacity(structure.capacity), ways(structure.ways),
      mayBypass(structure.bypass), bufferEvents(buffer_events),
      batch(buffer_events)
{
    if (buffer_events < 1 || buffer_events > MaxEvents) {
        throw Error("buffer_events must be from 1 to " +
                    std::to_string(MaxEvents));
    }
    socket =
        std::make_unique<SocketTransport>(socket_path, timeouts, on_warning);
    server = std::make_unique<ServerProcess>(socket->server());
    if (transport == Transport::SharedMemory) {
        try {
            ring = std::make_unique<RingTransport>(*socket, *server);
        } catch (const Error &error) {
            on_warning(std::string("gem5 cannot share memory (") +
                       error.what() + "), so the slower socket is used");
        }
    }
    const std::string json =
        describe(structure, ring ? ring->sessionNumber() : 0);
    socket->send(Message::Open, json.data(), json.size(),
                 ring ? ring->files() : std::vector<int>());
    socket->receive(Message::Done);
    if (ring && !ring->start()) {
        ring.reset(); // the server has said why
    }
}

Client::~Client() = default;

bool
Client::knowsDirtiness() const
{
    return socket->version > OldestServer;
}

void
Client::report(const Event &event)
{
    if (event.kind == Kind::Dirtiness && !knowsDirtiness()) {
        return;
    }
    held.push_back(event);
    if (held.size() >= batch) {
        sendHeld(Message::Events);
    }
}

int32_t
Client::victim(Event incoming)
{
    incoming.slot = WantedSlot;
    held.push_back(incoming);
    sendHeld(Message::Decide);

    const std::string reply = answer(Message::Victim);
    int32_t slot = NoSlot;
    if (reply.size() == sizeof(slot)) {
        std::memcpy(&slot, reply.data(), sizeof(slot));
    }
    const bool is_bypass =
        slot == Bypass && mayBypass && !(incoming.flags & MustAdmitFlag);
    if (!is_bypass &&
        (slot < 0 || slot / ways != incoming.block % (capacity / ways))) {
        throw Error("the server's victim is not one of the candidates");
    }
    return slot;
}

std::vector<uint64_t>
Client::predict()
{
    sendHeld(Message::Events);
    send(Message::Predict, "", 0);
    const std::string reply = answer(Message::Blocks);
    if (reply.size() % sizeof(uint64_t)) {
        throw Error(Malformed);
    }
    std::vector<uint64_t> blocks(reply.size() / sizeof(uint64_t));
    reply.copy(reinterpret_cast<char *>(blocks.data()), reply.size());
    return blocks;
}

void
Client::endWarmup()
{
    command(Message::EndWarmup);
}

std::string
Client::finish()
{
    return command(Message::Finish);
}

void
Client::sendHeld(Message type)
{
    if (!held.empty()) {
        send(type, held.data(), held.size() * sizeof(Event));
        held.clear();
    }
}

void
Client::send(Message type, const void *payload, size_t size)
{
    if (ring) {
        ring->send(type, payload, size);
        batch = std::min(bufferEvents, ring->batch());
        return;
    }
    if (type == Message::Decide) {
        server->holdTo(sched_getcpu());
    }
    socket->send(type, payload, size);
}

std::string
Client::answer(Message expected)
{
    if (ring) {
        return ring->receive(expected);
    }
    if (expected == Message::Victim) {
        yieldUntil([this] { return socket->hasNews(); });
    }
    return socket->receive(expected);
}

/** These may take long, and the server may want every core for them. */
std::string
Client::command(Message type)
{
    sendHeld(Message::Events);
    if (ring) {
        return ring->command(type);
    }
    server->holdTo(AnyCore);
    socket->send(type, "", 0);
    return socket->receive(Message::Done);
}

} // namespace forecaster
