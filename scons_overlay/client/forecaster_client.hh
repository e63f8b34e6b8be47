/**
 * @file
 * The client side of the forecaster protocol (docs/reference/protocol.md). It
 * includes no gem5 header, so it is tested against the real server on any
 * machine.
 */

#ifndef __MUSTACHE_FORECASTER_CLIENT_HH__
#define __MUSTACHE_FORECASTER_CLIENT_HH__

#include <memory>
#include <string>
#include <vector>

#include "client/forecaster_protocol.hh"

namespace forecaster
{

class RingTransport;
class ServerProcess;
class SocketTransport;

enum class Transport
{
    /** Or else, with a warning, the socket. */
    SharedMemory,
    Socket
};

/** One structure's connection. Calls block, and throw Error on failure. */
class Client
{
  public:
    /** @param buffer_events The most events that are held back. */
    Client(const std::string &socket_path, const Structure &structure,
           Timeouts timeouts, size_t buffer_events, Warn on_warning,
           Transport transport = Transport::SharedMemory);
    ~Client();
    Client(const Client &) = delete;
    Client &operator=(const Client &) = delete;

    /** Whether the server takes Kind::Dirtiness, or else it is dropped. */
    bool knowsDirtiness() const;

    void report(const Event &event);

    /**
     * The slot to empty for this block, whose set is full. The next event
     * but for Dirtiness must be the same one with that slot, or Declined with
     * that slot. After Bypass, it must be the same one with NoSlot.
     */
    int32_t victim(Event incoming);

    /** The blocks to prefetch after the miss that was last reported. */
    std::vector<uint64_t> predict();

    /** Returns once the policy has trained. */
    void endWarmup();

    /**
     * Completes any recording, and returns the server's report as JSON.
     * Victims are still served afterwards.
     */
    std::string finish();

  private:
    const uint32_t capacity;
    const uint32_t ways;
    const bool mayBypass;
    const size_t bufferEvents;
    std::vector<Event> held;
    /** How many are held before they are sent unasked. */
    size_t batch;

    std::unique_ptr<SocketTransport> socket;
    std::unique_ptr<ServerProcess> server;
    /** Null where the socket carries everything. */
    std::unique_ptr<RingTransport> ring;

    void sendHeld(Message type);
    void send(Message type, const void *payload, size_t size);
    std::string answer(Message expected);
    std::string command(Message type);
};

} // namespace forecaster

#endif // __MUSTACHE_FORECASTER_CLIENT_HH__
