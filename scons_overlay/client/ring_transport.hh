/**
 * @file
 * Requests and their answers in memory that is shared with the server. Its
 * twin is forecaster_server/ring.py. Every long wait is on the socket, which
 * therefore brings any failure, and keeps the timeouts.
 */

#ifndef __MUSTACHE_RING_TRANSPORT_HH__
#define __MUSTACHE_RING_TRANSPORT_HH__

#include <memory>
#include <string>
#include <vector>

#include "client/host_cores.hh"
#include "client/socket_transport.hh"

namespace forecaster
{

/** Has no name, so it goes with the last process that maps it. */
class SharedMemory
{
  public:
    explicit SharedMemory(size_t size);
    ~SharedMemory();

    Descriptor file;
    void *address;

  private:
    const size_t size;
};

class RingTransport
{
  public:
    /** Throws Error if this process cannot share memory. */
    RingTransport(SocketTransport &socket, ServerProcess &server);
    ~RingTransport();

    /** What Open offers to the server. @{ */
    std::vector<int> files() const;
    uint32_t
    sessionNumber() const
    {
        return ourNumber;
    }
    /** @} */

    /** Once Open is answered. Returns whether the server took the offer. */
    bool start();

    void send(Message type, const void *payload, size_t size);

    /** The payload of a Victim or of Blocks. */
    std::string receive(Message expected);

    /** Sends EndWarmup or Finish, and returns the payload of its Done. */
    std::string command(Message type);

    /** The events worth sending unasked: few if the server runs beside us. */
    size_t batch() const;

  private:
    struct Ring;
    struct Turns;
    enum class Wait : uint32_t;

    SocketTransport &socket;
    ServerProcess &server;
    SharedMemory memory;
    Ring &ring;
    /** One for all the structures of this process. */
    const std::shared_ptr<SharedMemory> turnsMemory;
    Turns &turns;
    const uint32_t ourNumber;

    /** Whether the server has the spare core, so that both sides may spin. */
    bool isApart = false;
    /** Our copies of the ring's counts, which wrap around. */
    uint32_t written = 0;
    uint32_t read = 0;
    uint32_t answers = 0;

    static std::shared_ptr<SharedMemory> sharedTurns();
    uint32_t nextSessionNumber();
    void placeServer();
    void post(Message type, const void *payload, size_t size);
    void write(const void *bytes, size_t size);
    uint32_t room();
    void publish();
    void wakeServer();
    template <typename Ready> bool spinUntil(Ready ready);
    template <typename Ready> void await(Wait what, Ready ready);
};

} // namespace forecaster

#endif // __MUSTACHE_RING_TRANSPORT_HH__
