/**
 * @file
 * From gem5's requests to the events that a policy sees.
 */

#ifndef __MUSTACHE_EVENTS_HH__
#define __MUSTACHE_EVENTS_HH__

#include <unordered_map>

#include "client/forecaster_client.hh"
#include "mem/packet.hh"
#include "mem/request.hh"

namespace gem5
{

class System;

namespace mustache
{

/** An event of this moment, on behalf of a request if there is one. */
forecaster::Event makeEvent(forecaster::Kind kind, Addr block,
                            const Request *req = nullptr, bool write = false);

/** Tells what a packet below the cores is for, and whose it is. */
class PacketEvents
{
  public:
    explicit PacketEvents(System &system) : system(system) {}

    /** Demands are references; write-backs and prefetches are inserts. */
    forecaster::Event eventFor(const Packet &pkt, Addr block);

  private:
    struct Requestor
    {
        bool isWalker = false;
        uint8_t core = forecaster::NoCore;
    };

    System &system;
    std::unordered_map<RequestorID, Requestor> requestors;

    /** A page walk's request says nothing of itself but who made it. */
    const Requestor &requestor(RequestorID id);
};

} // namespace mustache
} // namespace gem5

#endif // __MUSTACHE_EVENTS_HH__
