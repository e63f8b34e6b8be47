/**
 * @file
 * What travels between gem5 and the server (docs/reference/protocol.md).
 */

#ifndef __MUSTACHE_FORECASTER_PROTOCOL_HH__
#define __MUSTACHE_FORECASTER_PROTOCOL_HH__

#include <cstdint>
#include <functional>
#include <stdexcept>
#include <string>

namespace forecaster
{

constexpr uint32_t ProtocolVersion = 3;

/** A server of this version is still spoken to, but for Kind::Dirtiness. */
constexpr uint32_t OldestServer = 2;

/** The most events in one message. */
constexpr size_t MaxEvents = 1 << 16;

/** The slot of an event that concerns no resident block. */
constexpr int32_t NoSlot = -1;

/** In place of a victim: the incoming block is not to be admitted. */
constexpr int32_t Bypass = -3;

/** The core of an event that no one core caused. */
constexpr uint8_t NoCore = 255;

/** The kinds, flags and access types of traces/events.py. */
enum class Kind : uint8_t
{
    Reference,
    Insert,
    Touch,
    Declined,
    Invalidate,
    Flush,
    Dirtiness = 7
};
constexpr uint8_t WriteFlag = 1;
constexpr uint8_t GlobalFlag = 2;
constexpr uint8_t MustAdmitFlag = 4;
enum class Access : uint8_t
{
    Data,
    Fetch,
    Walk,
    Prefetch,
    Writeback
};

struct Event
{
    uint64_t block = 0;
    uint64_t pc = 0;
    uint64_t tick = 0;
    /** set * ways + way. The server checks it against its own copy. */
    int32_t slot = NoSlot;
    Kind kind = Kind::Reference;
    uint8_t flags = 0;
    uint8_t core = 0;
    Access access = Access::Data;
};
static_assert(sizeof(Event) == 32);
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

struct Structure
{
    std::string name;
    /** "cache", "tlb" or "memory". */
    std::string kind;
    uint32_t capacity = 0;
    uint32_t ways = 0;
    uint64_t blockSize = 0;
    std::string policy{};
    uint32_t seed = 0;
    /** Where the server saves the events; empty for nowhere. */
    std::string record{};
    /** Empty for none. */
    std::string prefetcher{};
    uint32_t cores = 1;
    /** Whether the policy may answer Bypass. */
    bool bypass = false;
    /** Whether a prefetcher fills it, so that events depend on the policy. */
    bool prefetching = false;
};

/** In seconds. Time for which this process is suspended does not count. */
struct Timeouts
{
    /** With no word from the server. */
    double silence = 120;
    /** For one answer, while the server says that it loads or trains. */
    double busy = 86400;
};

/** Any failure. The client is of no further use afterwards. */
struct Error : std::runtime_error
{
    using std::runtime_error::runtime_error;
};

/** Takes a warning for the user. */
using Warn = std::function<void(const std::string &)>;

enum class Message : uint32_t
{
    Open = 1,
    Events,
    Decide,
    EndWarmup,
    Finish,
    Predict,
    Done = 101,
    Victim,
    Busy,
    Warning,
    Failure,
    Blocks
};

struct Header
{
    Message type;
    /** Bytes in the payload that follows. */
    uint32_t size;
};
static_assert(sizeof(Header) == 8);

/** The most bytes in a payload from the server. */
constexpr uint32_t MaxReply = 1 << 20;

constexpr char Malformed[] = "the server sent a malformed message";

} // namespace forecaster

#endif // __MUSTACHE_FORECASTER_PROTOCOL_HH__
