#include "caches/ruby_transitions.hh"

#include <initializer_list>
#include <string>

#include "mem/ruby/protocol/MESI_Two_Level/L1Cache_Controller.hh"
#include "mem/ruby/protocol/MESI_Two_Level/L2Cache_Controller.hh"

namespace gem5::mustache
{

using namespace ruby::MESI_Two_Level;

namespace
{

template <typename Controller, typename State, typename Event>
uint64_t
count(Controller &controller, std::initializer_list<State> states,
      std::initializer_list<Event> events)
{
    uint64_t total = 0;
    for (const State state : states) {
        for (const Event event : events) {
            total += controller.getTransitionCount(state, event);
        }
    }
    return total;
}

Transitions
ofL1(L1Cache_Controller &l1, bool holds_code)
{
    const auto fetches = {L1Cache_Event_Ifetch};
    const auto data = {L1Cache_Event_Load, L1Cache_Event_Store,
                       L1Cache_Event_Load_Linked};
    const auto requests = holds_code ? fetches : data;
    Transitions made;
    made.fills = count(l1, {L1Cache_State_NP}, requests);
    made.silentMisses = count(l1, {L1Cache_State_I}, requests);
    if (!holds_code) {
        made.silentMisses +=
            count(l1, {L1Cache_State_S},
                  {L1Cache_Event_Store, L1Cache_Event_Load_Linked});
        made.writebacks =
            count(l1, {L1Cache_State_M}, {L1Cache_Event_L1_Replacement});
    }
    return made;
}

Transitions
ofL2(L2Cache_Controller &l2)
{
    const auto reads = {L2Cache_Event_L1_GETS, L2Cache_Event_L1_GET_INSTR};
    const auto requests = {L2Cache_Event_L1_GETS, L2Cache_Event_L1_GET_INSTR,
                           L2Cache_Event_L1_GETX};
    const auto stable = {L2Cache_State_SS, L2Cache_State_M, L2Cache_State_MT};
    Transitions made;
    made.fills = count(l2, {L2Cache_State_NP}, requests);
    made.touchingMisses = count(l2, {L2Cache_State_MT}, requests);
    made.silentMisses =
        count(l2, {L2Cache_State_IS, L2Cache_State_ISS}, reads);
    made.writebacks =
        count(l2, stable, {L2Cache_Event_L2_Replacement}) +
        count(l2, {L2Cache_State_MCT_I}, {L2Cache_Event_WB_Data});
    made.recalls = count(l2, stable, {L2Cache_Event_MEM_Inv});
    return made;
}

} // anonymous namespace

Transitions
transitionsOf(const SimObject &cache)
{
    const std::string path = cache.name();
    const size_t dot = path.rfind('.');
    SimObject *controller = SimObject::find(path.substr(0, dot).c_str());
    if (auto *l1 = dynamic_cast<L1Cache_Controller *>(controller)) {
        return ofL1(*l1, path.substr(dot) == ".L1Icache");
    }
    return ofL2(dynamic_cast<L2Cache_Controller &>(*controller));
}

} // namespace gem5::mustache
