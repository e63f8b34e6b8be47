#include "client/socket_transport.hh"

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstring>
#include <sstream>
#include <utility>

namespace forecaster
{

namespace
{

const std::string Magic = "MSTC";

/** Seconds in one system call. A longer one means that we were suspended. */
constexpr double LongestWait = 0.25;

std::string
seconds(double value)
{
    std::ostringstream text;
    text << value << " s";
    return text.str();
}

std::string
packed(uint32_t value)
{
    return std::string(reinterpret_cast<const char *>(&value), sizeof(value));
}

uint32_t
unpacked(const std::string &bytes, size_t offset)
{
    uint32_t value;
    std::memcpy(&value, bytes.data() + offset, sizeof(value));
    return value;
}

ssize_t
sendWithFiles(int socket, const char *bytes, size_t size,
              const std::vector<int> &files)
{
    const size_t files_size = files.size() * sizeof(int);
    std::vector<char> control(CMSG_SPACE(files_size));
    iovec data{const_cast<char *>(bytes), size};
    msghdr message{};
    message.msg_iov = &data;
    message.msg_iovlen = 1;
    message.msg_control = control.data();
    message.msg_controllen = control.size();
    cmsghdr *header = CMSG_FIRSTHDR(&message);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(files_size);
    std::memcpy(CMSG_DATA(header), files.data(), files_size);
    return sendmsg(socket, &message, MSG_NOSIGNAL);
}

} // anonymous namespace

void
Descriptor::close()
{
    if (fd >= 0) {
        ::close(std::exchange(fd, -1));
    }
}

SocketTransport::SocketTransport(const std::string &path, Timeouts timeouts,
                                 Warn on_warning)
    : timeouts(timeouts), onWarning(std::move(on_warning))
{
    for (double timeout : {timeouts.silence, timeouts.busy}) {
        if (!(timeout >= 0.001 && timeout <= 1e9)) {
            throw Error("a timeout must be from 0.001 to 1e9 seconds");
        }
    }
    connect(path);
    uint32_t theirs = greet();
    if (theirs == OldestServer) { // which has hung up
        version = theirs;
        socket.close();
        connect(path);
        theirs = greet();
        onWarning("the server speaks protocol version 2, so its count of a "
                  "cache's write-backs is an estimate. Start the server from "
                  "this release");
    }
    if (theirs != version) {
        throw Error("the server speaks protocol version " +
                    std::to_string(theirs) + " and gem5 speaks version " +
                    std::to_string(version) +
                    ". Rebuild gem5 with the folder that `mustache overlay` "
                    "prints as its EXTRAS");
    }
}

void
SocketTransport::connect(const std::string &path)
{
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    if (path.size() >= sizeof(address.sun_path)) {
        throw Error("the socket path " + path + " is longer than " +
                    std::to_string(sizeof(address.sun_path) - 1) + " bytes");
    }
    path.copy(address.sun_path, path.size());

    socket.fd = ::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    timeval limit{};
    limit.tv_usec = std::min(timeouts.silence, LongestWait) * 1e6;
    for (int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
        if (socket.fd < 0 ||
            setsockopt(socket.fd, SOL_SOCKET, option, &limit, sizeof(limit))) {
            throw Error(std::string("cannot make a socket: ") +
                        std::strerror(errno));
        }
    }
    const int on = 1;
    setsockopt(socket.fd, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));
    while (::connect(socket.fd, reinterpret_cast<sockaddr *>(&address),
                     sizeof(address))) {
        // EAGAIN: the server's queue of clients is full.
        if (errno != EINTR && (errno != EAGAIN || (silentFor += LongestWait) >=
                                                      timeouts.silence)) {
            const std::string cause = std::strerror(errno);
            throw Error("no forecaster server at " + path + " (" + cause +
                        "). Start one with: mustache serve --socket " + path);
        }
    }
}

uint32_t
SocketTransport::greet()
{
    writeAll(Magic + packed(version), {});
    identifyServer();
    const std::string greeting = read(8);
    if (greeting.compare(0, Magic.size(), Magic)) {
        throw Error("the socket does not belong to a forecaster server");
    }
    return unpacked(greeting, 4);
}

/** The kernel says who sent the greeting. SO_PEERCRED names only its parent.
 */
void
SocketTransport::identifyServer()
{
    char first;
    iovec data{&first, 1};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(ucred))];
    msghdr message{};
    message.msg_iov = &data;
    message.msg_iovlen = 1;
    message.msg_control = control;
    const ssize_t got = patiently([&] {
        message.msg_controllen = sizeof(control);
        return recvmsg(socket.fd, &message, MSG_PEEK);
    });
    const cmsghdr *header = got ? CMSG_FIRSTHDR(&message) : nullptr;
    if (header && header->cmsg_type == SCM_CREDENTIALS) {
        ucred sender;
        std::memcpy(&sender, CMSG_DATA(header), sizeof(sender));
        serverId = sender.pid;
    }
    const int off = 0;
    setsockopt(socket.fd, SOL_SOCKET, SO_PASSCRED, &off, sizeof(off));
}

void
SocketTransport::send(Message type, const void *payload, size_t size,
                      const std::vector<int> &files)
{
    outgoing.clear();
    outgoing.append(packed(static_cast<uint32_t>(type))).append(packed(size));
    outgoing.append(static_cast<const char *>(payload), size);
    writeAll(outgoing, files);
}

bool
SocketTransport::hasNews()
{
    char chunk[64];
    const ssize_t got = recv(socket.fd, chunk, sizeof(chunk), MSG_DONTWAIT);
    incoming.append(chunk, std::max<ssize_t>(got, 0));
    return got >= 0;
}

std::string
SocketTransport::receive(Message expected)
{
    std::string payload;
    while (next(expected, payload) != expected) {
    }
    return payload;
}

void
SocketTransport::awaitNotice()
{
    std::string payload;
    next(Message::Busy, payload);
}

void
SocketTransport::restartTimeouts()
{
    silentFor = waitedFor = 0;
}

Message
SocketTransport::next(Message expected, std::string &payload)
{
    const std::string header = read(sizeof(Header));
    const auto type = static_cast<Message>(unpacked(header, 0));
    const uint32_t size = unpacked(header, 4);
    const bool known = type == expected || type == Message::Busy ||
                       type == Message::Warning || type == Message::Failure;
    if (!known || size > MaxReply) {
        throw Error(Malformed);
    }
    payload = read(size);
    if (type == Message::Failure) {
        throw Error(payload);
    } else if (type == Message::Warning) {
        onWarning(payload);
    }
    return type;
}

/** One send or recv, repeated through signals and the socket's short waits. */
template <typename Call>
ssize_t
SocketTransport::patiently(Call call)
{
    using Clock = std::chrono::steady_clock;
    while (true) {
        const auto start = Clock::now();
        const ssize_t moved = call();
        const int error = errno;
        const std::chrono::duration<double> took = Clock::now() - start;
        const double waited = std::min(took.count(), LongestWait);
        waitedFor += waited;
        if (moved > 0) {
            silentFor = 0;
            return moved;
        } else if (moved == 0 || error == EPIPE || error == ECONNRESET) {
            return 0;
        } else if (error != EINTR && error != EAGAIN) {
            throw Error(std::string("lost the forecaster server: ") +
                        std::strerror(error));
        } else if ((silentFor += waited) >= timeouts.silence) {
            throw Error("the forecaster server was silent for " +
                        seconds(timeouts.silence) +
                        ": it is stopped, or its policy hangs. If the policy "
                        "is only slow, raise --server-timeout");
        }
    }
}

void
SocketTransport::writeAll(const std::string &bytes,
                          const std::vector<int> &files)
{
    waitedFor = 0;
    for (size_t done = 0; done < bytes.size();) {
        const ssize_t sent = patiently([&] {
            const char *rest = bytes.data() + done;
            const size_t size = bytes.size() - done;
            return done || files.empty()
                       ? ::send(socket.fd, rest, size, MSG_NOSIGNAL)
                       : sendWithFiles(socket.fd, rest, size, files);
        });
        if (!sent) {
            // A server that gave up on earlier events has left its reason.
            receive(Message::Failure);
        }
        done += sent;
    }
}

std::string
SocketTransport::read(size_t size)
{
    // Reading ahead makes a header and its payload one system call.
    while (incoming.size() < size) {
        if (waitedFor >= timeouts.busy) {
            throw Error("the policy was still loading or training after " +
                        seconds(timeouts.busy) +
                        ". If it is only slow, raise --training-timeout");
        }
        char chunk[4096];
        const ssize_t got = patiently(
            [&] { return recv(socket.fd, chunk, sizeof(chunk), 0); });
        if (!got) {
            throw Error("the forecaster server died or closed the connection");
        }
        incoming.append(chunk, got);
    }
    std::string bytes = incoming.substr(0, size);
    incoming.erase(0, size);
    return bytes;
}

} // namespace forecaster
