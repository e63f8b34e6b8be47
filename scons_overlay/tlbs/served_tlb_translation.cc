/**
 * @file
 * A translation's way through ServedX86TLB. A miss waits for the second level,
 * then goes to the stock TLB, and may at last be stalled by a decision or by
 * the paged memory.
 */

#include <algorithm>
#include <utility>

#include "arch/x86/ldstflags.hh"
#include "arch/x86/regs/misc.hh"
#include "arch/x86/regs/segment.hh"
#include "arch/x86/types.hh"
#include "cpu/thread_context.hh"
#include "paging/demand_paging.hh"
#include "sim/faults.hh"
#include "sim/full_system.hh"
#include "tlbs/served_tlb.hh"

namespace gem5::mustache
{

using forecaster::Kind;

ServedX86TLB::Lookup::Lookup(ServedX86TLB &owner, BaseMMU::Translation *inner,
                             const RequestPtr &req, ThreadContext *tc,
                             BaseMMU::Mode mode)
    : owner(owner), inner(inner), req(req), tc(tc), mode(mode),
      event(makeEvent(Kind::Reference, 0, req.get(), mode == BaseMMU::Write)),
      key(owner.next || owner.params().paging ? owner.keyOf(*req, tc)
                                              : std::nullopt)
{
    event.core = tc->contextId();
}

void
ServedX86TLB::Lookup::markDelayed()
{
    // The timing CPU accepts this only once.
    if (!std::exchange(delayed, true)) {
        inner->markDelayed();
    }
}

bool
ServedX86TLB::Lookup::squashed() const
{
    return inner->squashed();
}

void
ServedX86TLB::Lookup::finish(const Fault &fault, const RequestPtr &,
                             ThreadContext *, BaseMMU::Mode)
{
    owner.finished(*this, fault);
}

std::optional<Addr>
ServedX86TLB::keyOf(Request &req, ThreadContext *tc)
{
    using namespace X86ISA;
    const HandyM5Reg state = tc->readMiscRegNoEffect(misc_reg::M5Reg);
    const Request::FlagsType flags = req.getFlags();
    if ((flags & SegmentFlagMask) == segment_idx::Ms || !state.prot ||
        !state.paging) {
        return std::nullopt;
    }
    const bool is_wide =
        state.submode == SixtyFourBitMode ||
        8 << (flags >> AddrSizeFlagShift & AddrSizeFlagMask) == 64;
    const CR4 cr4 = tc->readMiscRegNoEffect(misc_reg::Cr4);
    const CR3 cr3 = tc->readMiscRegNoEffect(misc_reg::Cr3);
    lastPcid = cr4.pcide ? Addr(cr3.pcid) : 0;
    return mbits(req.getVaddr(), is_wide ? 63 : 31, PageShift) | lastPcid;
}

bool
ServedX86TLB::misses(const Lookup &each)
{
    return next && each.key && !lookup(*each.key, false);
}

bool
ServedX86TLB::needsWalk(const Lookup &each)
{
    const SecondLevelTLB::Entry *entry = next->find(*each.key);
    return !entry ||
           (FullSystem && each.mode == BaseMMU::Execute && !entry->fetched);
}

/** After a hit there, the stock TLB hits too, so its miss is counted here. */
void
ServedX86TLB::trySecondLevel(Lookup &each)
{
    const SecondLevelTLB::Entry *entry = next->find(*each.key);
    next->access(entry, each.event);
    if (needsWalk(each)) {
        each.epoch = next->epoch;
        return;
    }
    insert(entry->vaddr, *entry, 0);
    if (!misses(each)) {
        each.missed = true;
        ++(each.mode == BaseMMU::Execute ? stats.exMisses
           : each.mode == BaseMMU::Write ? stats.wrMisses
                                         : stats.rdMisses);
    }
}

Fault
ServedX86TLB::translateAtomic(const RequestPtr &req, ThreadContext *tc,
                              BaseMMU::Mode mode)
{
    catchUp();
    Lookup each(*this, nullptr, req, tc, mode);
    if (misses(each)) {
        trySecondLevel(each);
    }
    missesSeen = gem5sMisses();
    const Fault fault = TLB::translateAtomic(req, tc, mode);
    each.missed |= gem5sMisses() != missesSeen;
    complete(each, fault);
    return fault;
}

void
ServedX86TLB::translateTiming(const RequestPtr &req, ThreadContext *tc,
                              BaseMMU::Translation *translation,
                              BaseMMU::Mode mode)
{
    catchUp();
    Lookup &each = waiting.emplace_back(*this, translation, req, tc, mode);
    if (misses(each)) {
        each.due = curTick() + next->latency();
        each.markDelayed();
        wakeAt(each.due);
    } else {
        start(std::prev(waiting.end()));
    }
}

/** Hands a waiting lookup to the stock TLB, which may finish it at once. */
void
ServedX86TLB::start(Lookups::iterator each)
{
    walks.splice(walks.end(), waiting, each);
    missesSeen = gem5sMisses();
    starting = &*each;
    // The lookup may be gone before this call returns.
    const RequestPtr req = each->req;
    TLB::translateTiming(req, each->tc, &*each, each->mode);
    if (Lookup *walking = std::exchange(starting, nullptr)) {
        walking->missed = walking->walked = true;
    }
}

/** Reports a translation. Returns when the CPU may have it, or MaxTick. */
Tick
ServedX86TLB::complete(Lookup &each, const Fault &fault)
{
    noticeFlush();
    // The lookup that follows a fill is no reuse.
    forecaster::Event hit = each.event;
    hit.kind = each.filled ? Kind::Touch : Kind::Reference;
    const bool looked_up = lruSeq != reportedSeq;
    if (!noticeFill(each)) {
        noticeHit(hit);
    }
    reportedSeq = lruSeq;

    if (each.filled) {
        ++tally.missesFilled;
    } else if (each.missed && (looked_up || fault != NoFault)) {
        ++tally.missesWithoutFill;
    }

    const Tick done = curTick() + each.decisionTime;
    if (!params().paging) {
        return done;
    }
    const bool uses_page =
        fault == NoFault && !(each.inner && each.squashed());
    // gem5 counts a translation again when its walk ends.
    tally.accessesNotPaged +=
        each.key.has_value() + (each.walked && looked_up) - uses_page;
    if (!uses_page) {
        return done;
    }
    return params().paging->reference(
        each.event, *each.req, *each.tc->getCpuPtr(), done,
        [this, &each](Tick ready) { wakeAt(each.due = ready); });
}

void
ServedX86TLB::finished(Lookup &each, const Fault &fault)
{
    if (starting == &each) {
        starting = nullptr;
        each.missed |= gem5sMisses() != missesSeen;
    }
    each.fault = fault;
    each.due = complete(each, fault);

    const auto position =
        std::find_if(walks.begin(), walks.end(),
                     [&](const Lookup &other) { return &other == &each; });
    if (walks.size() == 1 && !waiting.empty()) {
        wakeAt(curTick());
    }
    if (each.due > curTick()) {
        stalled.splice(stalled.end(), walks, position);
        each.markDelayed();
        wakeAt(each.due);
    } else {
        respond(walks, position);
    }
}

void
ServedX86TLB::respond(Lookups &from, Lookups::iterator position)
{
    // The CPU may start another translation from here, so this one goes first.
    Lookups leaving;
    leaving.splice(leaving.end(), from, position);
    const Lookup &each = leaving.front();
    each.inner->finish(each.fault, each.req, each.tc, each.mode);
}

void
ServedX86TLB::wakeAt(Tick when)
{
    if (when < (wakeUp.scheduled() ? wakeUp.when() : MaxTick)) {
        reschedule(wakeUp, when, true);
    }
}

/** Moves on every lookup whose wait is over. */
void
ServedX86TLB::advance()
{
    for (auto it = stalled.begin(); it != stalled.end();) {
        const auto each = it++;
        if (each->due > curTick()) {
            wakeAt(each->due);
        } else {
            respond(stalled, each);
        }
    }
    for (auto it = waiting.begin(); it != waiting.end();) {
        const auto each = it++;
        if (each->due > curTick()) {
            wakeAt(each->due);
            continue;
        }
        catchUp();
        if (each->squashed()) {
            each->fault = std::make_shared<UnimpFault>("Squashed Inst");
            respond(waiting, each);
            continue;
        }
        each->key = keyOf(*each->req, each->tc);
        if (misses(*each)) {
            // The walker takes one walk at a time, and that one may bring this
            // page. Once it has filled, its entry must stay until it ends.
            if (!walks.empty() && (needsWalk(*each) || walks.front().filled)) {
                continue;
            }
            trySecondLevel(*each);
        }
        start(each);
    }
    if (drainState() == DrainState::Draining &&
        drain() == DrainState::Drained) {
        signalDrainDone();
    }
}

DrainState
ServedX86TLB::drain()
{
    return waiting.empty() && stalled.empty() ? DrainState::Drained
                                              : DrainState::Draining;
}

} // namespace gem5::mustache
