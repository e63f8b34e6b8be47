/**
 * @file
 * Messages over the server's Unix socket, and the timeouts of every wait.
 */

#ifndef __MUSTACHE_SOCKET_TRANSPORT_HH__
#define __MUSTACHE_SOCKET_TRANSPORT_HH__

#include <sys/types.h>

#include <string>
#include <vector>

#include "client/forecaster_protocol.hh"

namespace forecaster
{

/** Closes a file descriptor, even if its owner's constructor throws. */
struct Descriptor
{
    int fd = -1;

    Descriptor() = default;
    Descriptor(const Descriptor &) = delete;
    Descriptor &operator=(const Descriptor &) = delete;
    ~Descriptor()
    {
        close();
    }
    void close();
};

class SocketTransport
{
  public:
    /** Connects, and exchanges greetings. */
    SocketTransport(const std::string &path, Timeouts timeouts,
                    Warn on_warning);

    /** The process that serves us, or 0 if it is not known. */
    pid_t
    server() const
    {
        return serverId;
    }

    /** Of the protocol, as agreed with the server. */
    uint32_t version = ProtocolVersion;

    /** @param files Descriptors to pass to the server with the message. */
    void send(Message type, const void *payload, size_t size,
              const std::vector<int> &files = {});

    /** Whether the server has sent anything, or gone. Never blocks. */
    bool hasNews();

    /** The payload of the next message that is not Busy or Warning. */
    std::string receive(Message expected);

    /** Sleeps until the next Busy or Warning. */
    void awaitNotice();

    /** For a request that takes another way to the server. */
    void restartTimeouts();

  private:
    Descriptor socket;
    const Timeouts timeouts;
    const Warn onWarning;
    pid_t serverId = 0;
    std::string outgoing;
    std::string incoming;

    /** Seconds since a byte last moved, and since the last request. */
    double silentFor = 0;
    double waitedFor = 0;

    void connect(const std::string &path);
    /** Returns the version in which the server answers. */
    uint32_t greet();
    void identifyServer();
    Message next(Message expected, std::string &payload);
    void writeAll(const std::string &bytes, const std::vector<int> &files);
    std::string read(size_t size);
    template <typename Call> ssize_t patiently(Call call);
};

} // namespace forecaster

#endif // __MUSTACHE_SOCKET_TRANSPORT_HH__
