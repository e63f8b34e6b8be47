#include "client/ring_transport.hh"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstring>

namespace forecaster
{

namespace
{

using namespace std::chrono_literals;
using Word = std::atomic<uint32_t>;
static_assert(sizeof(Word) == 4 && Word::is_always_lock_free);

constexpr uint32_t RingBytes = 1 << 16;
constexpr uint32_t MostSessions = 1 << 14;
constexpr uint32_t Nobody = 0;

/** By then the server that was spinning should have woken ours. */
constexpr HostClock::duration LongestHandover = 20us;
constexpr HostClock::duration LongestSpin = 2ms;

void
relax()
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

} // anonymous namespace

/** Words that different sides write are two cache lines apart. */
struct RingTransport::Ring
{
    alignas(128) Word written;
    alignas(128) Word read;
    alignas(128) Word clientWaits;
    alignas(128) Word batch;
    alignas(128) char requests[RingBytes];
    alignas(128) Word answers;
    Header answer;
    char payload[MaxReply];
};

/** By this, the servers hand the spare core to each other. */
struct RingTransport::Turns
{
    /** The number of the one session that may spin. */
    alignas(128) Word turn;
    /** Whether a server is awake to see the turn change. */
    alignas(128) Word isWatched;
    Word lastNumber;
    alignas(128) Word isAsleep[MostSessions];
};

enum class RingTransport::Wait : uint32_t
{
    Nothing,
    Answer,
    Room
};

SharedMemory::SharedMemory(size_t size) : size(size)
{
    // To go over this limit would raise a signal that ends gem5.
    if (rlimit limit;
        !getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur < size) {
        throw Error("ulimit -f is too low");
    }
    file.fd = memfd_create("mustache", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file.fd < 0 || fchmod(file.fd, S_IRUSR | S_IWUSR) ||
        ftruncate(file.fd, size) ||
        fcntl(file.fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) ||
        (address = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED,
                        file.fd, 0)) == MAP_FAILED) {
        throw Error(std::strerror(errno));
    }
}

SharedMemory::~SharedMemory()
{
    munmap(address, size);
}

RingTransport::RingTransport(SocketTransport &socket, ServerProcess &server)
    : socket(socket), server(server), memory(sizeof(Ring)),
      ring(*static_cast<Ring *>(memory.address)), turnsMemory(sharedTurns()),
      turns(*static_cast<Turns *>(turnsMemory->address)),
      ourNumber(nextSessionNumber())
{
    static_assert(offsetof(Ring, requests) == 512 &&
                  offsetof(Ring, payload) == 66060 &&
                  offsetof(Turns, isAsleep) == 256);
}

RingTransport::~RingTransport()
{
    SpareCore::instance().remove(server);
}

std::shared_ptr<SharedMemory>
RingTransport::sharedTurns()
{
    static std::weak_ptr<SharedMemory> known;
    std::shared_ptr<SharedMemory> shared = known.lock();
    if (!shared) {
        known = shared = std::make_shared<SharedMemory>(sizeof(Turns));
    }
    return shared;
}

uint32_t
RingTransport::nextSessionNumber()
{
    const uint32_t number = ++turns.lastNumber;
    if (number == Nobody || number >= MostSessions) {
        throw Error("it serves too many structures");
    }
    return number;
}

std::vector<int>
RingTransport::files() const
{
    return {memory.file.fd, turnsMemory->file.fd};
}

bool
RingTransport::start()
{
    memory.file.close();
    if (!ring.batch) {
        return false;
    }
    SpareCore::instance().add(server);
    return true;
}

size_t
RingTransport::batch() const
{
    return isApart ? ring.batch.load() : MaxEvents;
}

void
RingTransport::send(Message type, const void *payload, size_t size)
{
    placeServer();
    post(type, payload, size);
}

std::string
RingTransport::receive(Message expected)
{
    await(Wait::Answer, [this] { return ring.answers != answers; });
    const Header header = ring.answer;
    if (ring.answers != ++answers || header.type != expected ||
        header.size > MaxReply) {
        throw Error(Malformed);
    }
    return std::string(ring.payload, header.size);
}

std::string
RingTransport::command(Message type)
{
    isApart = false;
    turns.turn = Nobody;
    server.holdTo(AnyCore);
    post(type, "", 0);
    std::string reply = socket.receive(Message::Done);
    SpareCore::instance().restart();
    return reply;
}

void
RingTransport::placeServer()
{
    const int spare = SpareCore::instance().find();
    isApart = spare != AnyCore && server.holdTo(spare);
    if (spare == AnyCore) {
        server.holdTo(sched_getcpu());
    }
    const uint32_t turn = isApart ? ourNumber : Nobody;
    if (const uint32_t before = turns.turn; before != turn) {
        if (before == Nobody) {
            turns.isWatched = false;
        }
        turns.turn.store(turn, std::memory_order_release);
    }
}

void
RingTransport::post(Message type, const void *payload, size_t size)
{
    const Header header{type, static_cast<uint32_t>(size)};
    write(&header, sizeof(header));
    write(payload, size);
    publish();
}

void
RingTransport::write(const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        // The server's count is read only when needed: it is a cache miss.
        if (written - read == RingBytes && !room()) {
            publish();
            await(Wait::Room, [this] { return room() > 0; });
        }
        const uint32_t at = written % RingBytes;
        const size_t part = std::min<size_t>(
            size - done, RingBytes - std::max(at, written - read));
        std::memcpy(ring.requests + at,
                    static_cast<const char *>(bytes) + done, part);
        written += part;
        done += part;
    }
}

uint32_t
RingTransport::room()
{
    read = ring.read;
    if (written - read > RingBytes) {
        throw Error("the memory shared with the server is damaged");
    }
    return RingBytes - (written - read);
}

/** The server sees none of what was written until now. */
void
RingTransport::publish()
{
    socket.restartTimeouts();
    ring.written.store(written, std::memory_order_release);
    if (!isApart) {
        wakeServer();
    } else if (!turns.isWatched) {
        turns.isWatched = true;
        wakeServer();
    }
}

/** Either we see that it sleeps, or it sees what we have published. */
void
RingTransport::wakeServer()
{
    std::atomic_thread_fence(std::memory_order_seq_cst);
    Word &is_asleep = turns.isAsleep[ourNumber];
    if (is_asleep && is_asleep.exchange(false)) {
        syscall(SYS_futex, &is_asleep, FUTEX_WAKE, 1, nullptr, nullptr, 0);
    }
}

template <typename Ready>
bool
RingTransport::spinUntil(Ready ready)
{
    const auto start = HostClock::now();
    for (const auto limit : {LongestHandover, LongestSpin}) {
        while (HostClock::now() - start < limit) {
            if (ready()) {
                return true;
            }
            relax();
        }
        wakeServer();
    }
    return false;
}

template <typename Ready>
void
RingTransport::await(Wait what, Ready ready)
{
    if (isApart ? spinUntil(ready) : yieldUntil(ready)) {
        return;
    }
    // Either the server sees this and sends Busy, or we see what it has done.
    const auto start = HostClock::now();
    ring.clientWaits = static_cast<uint32_t>(what);
    while (!ready()) {
        socket.awaitNotice();
    }
    ring.clientWaits = static_cast<uint32_t>(Wait::Nothing);
    SpareCore::instance().sleptFor(HostClock::now() - start);
}

} // namespace forecaster
