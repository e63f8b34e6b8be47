/**
 * @file
 * The references of an out-of-order core that may yet be squashed. A real
 * machine takes a page fault only for an instruction that commits, so the
 * paged memory hears of a reference only then, in program order.
 */

#ifndef __MUSTACHE_UNCOMMITTED_HH__
#define __MUSTACHE_UNCOMMITTED_HH__

#include <functional>
#include <map>
#include <unordered_map>
#include <vector>

#include "cpu/inst_seq.hh"
#include "cpu/o3/dyn_inst_ptr.hh"
#include "events.hh"
#include "sim/probe/probe.hh"

namespace gem5::mustache
{

/** Tells a translation that was kept waiting when it may end. */
using Resume = std::function<void(Tick)>;

class Uncommitted
{
  public:
    /** Makes a reference, and returns when its core may go on. */
    using Use = std::function<Tick(forecaster::Event, Addr paddr)>;
    using IsPresent = std::function<bool(Addr paddr)>;

    Uncommitted(ProbeManager &cpu, Use use, IsPresent is_present);

    /** An instruction does not keep its physical address, so this does. */
    void fetched(const forecaster::Event &event, const Request &req);

    /** @param resume For an access that must wait for its page, or null. */
    void add(const forecaster::Event &event, const Request &req,
             Resume resume);

  private:
    struct Access
    {
        forecaster::Event event;
        Addr paddr;
        Resume resume;
    };

    const Use use;
    const IsPresent isPresent;
    std::vector<ProbeListenerPtr<>> listeners;
    std::multimap<InstSeqNum, Access> accesses;

    /** Physical pages, by virtual page with the core in its low bits. */
    std::unordered_map<Addr, Addr> code;

    /** The latest instruction whose fetch has been made a reference. */
    InstSeqNum lastFetch = 0;

    void useCode(const o3::DynInst &inst);
    void committed(const o3::DynInstPtr &inst);
    void stalled(const o3::DynInstPtr &inst);
    void squashed(const o3::DynInstPtr &inst);

    /** Forgets the accesses of this instruction's thread, up to its own. */
    void dropThrough(const o3::DynInst &inst);
};

} // namespace gem5::mustache

#endif // __MUSTACHE_UNCOMMITTED_HH__
