#include "paging/uncommitted.hh"

#include <algorithm>
#include <utility>

#include "arch/x86/page_size.hh"
#include "arch/x86/pcstate.hh"
#include "base/intmath.hh"
#include "cpu/o3/dyn_inst.hh"

namespace gem5::mustache
{

using X86ISA::PageBytes;

Uncommitted::Uncommitted(ProbeManager &cpu, Use use, IsPresent is_present)
    : use(std::move(use)), isPresent(std::move(is_present))
{
    using Listener = ProbeListenerArg<Uncommitted, o3::DynInstPtr>;
    for (const auto &[probe, handler] :
         {std::pair("Commit", &Uncommitted::committed),
          std::pair("CommitStall", &Uncommitted::stalled),
          std::pair("Squash", &Uncommitted::squashed)}) {
        listeners.push_back(cpu.connect<Listener>(this, probe, handler));
    }
}

void
Uncommitted::fetched(const forecaster::Event &event, const Request &req)
{
    code[roundDown(req.getVaddr(), PageBytes) | event.core] =
        roundDown(req.getPaddr(), PageBytes);
}

void
Uncommitted::add(const forecaster::Event &event, const Request &req,
                 Resume resume)
{
    accesses.emplace(req.getReqInstSeqNum(),
                     Access{event, req.getPaddr(), std::move(resume)});
}

void
Uncommitted::useCode(const o3::DynInst &inst)
{
    const auto &pc = inst.pcState().as<X86ISA::PCState>();
    if (pc.microPC() || std::exchange(lastFetch, inst.seqNum) == inst.seqNum) {
        return;
    }
    forecaster::Event event = makeEvent(forecaster::Kind::Reference, 0);
    event.pc = pc.instAddr();
    event.core = inst.contextId();
    event.access = forecaster::Access::Fetch;
    for (Addr byte = event.pc; byte - event.pc < pc.size();
         byte = roundDown(byte, PageBytes) + PageBytes) {
        const auto page = code.find(roundDown(byte, PageBytes) | event.core);
        if (page != code.end()) { // or else it is in a device's memory
            use(event, page->second + byte % PageBytes);
        }
    }
}

void
Uncommitted::committed(const o3::DynInstPtr &inst)
{
    useCode(*inst);
    Tick arrives = 0;
    auto [each, end] = accesses.equal_range(inst->seqNum);
    for (; each != end; ++each) {
        Access &access = each->second;
        const Tick ready = use(access.event, access.paddr);
        if (access.resume) {
            std::exchange(access.resume, nullptr)(arrives = ready);
        }
    }
    dropThrough(*inst);
    if (!arrives) {
        return;
    }
    // Younger accesses may have waited for the same page.
    for (auto &[_, access] : accesses) {
        if (access.resume && isPresent(access.paddr)) {
            std::exchange(access.resume, nullptr)(arrives);
        }
    }
}

/** Nothing older is left, so one that waits for its page is sure to fault. */
void
Uncommitted::stalled(const o3::DynInstPtr &inst)
{
    const auto [first, end] = accesses.equal_range(inst->seqNum);
    const auto waits = [](auto &each) { return bool(each.second.resume); };
    if (!inst->isSquashed() && std::any_of(first, end, waits)) {
        committed(inst);
    }
}

void
Uncommitted::squashed(const o3::DynInstPtr &inst)
{
    dropThrough(*inst);
}

void
Uncommitted::dropThrough(const o3::DynInst &inst)
{
    // One that is renamed while a trap is pending is squashed unannounced.
    auto each = accesses.begin();
    while (each != accesses.end() && each->first <= inst.seqNum) {
        if (each->second.event.core != inst.contextId()) {
            ++each;
            continue;
        }
        if (each->second.resume) {
            each->second.resume(curTick());
        }
        each = accesses.erase(each);
    }
}

} // namespace gem5::mustache
