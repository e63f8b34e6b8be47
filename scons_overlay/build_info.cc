/**
 * @file
 * The module _m5.mustache, which config scripts read before they simulate.
 */

#include "pybind11/pybind11.h"

#include "forecaster_link.hh"
#include "sim/init.hh"
#include "tlbs/cpu_switch.hh"

namespace gem5::mustache
{
namespace
{

const ForecasterLink &
linkNamed(const std::string &name)
{
    return dynamic_cast<ForecasterLink &>(*SimObject::find(name.c_str()));
}

pybind11::dict
countsOf(const std::string &name)
{
    const ForecasterLink &link = linkNamed(name);
    pybind11::dict counts;
    counts["misses"] = link.counts.misses - link.atWarmupEnd.misses;
    if (link.knowsDirtiness()) {
        counts["writebacks"] =
            link.counts.writebacks - link.atWarmupEnd.writebacks;
    }
    counts["misses_since_reset"] = link.counts.misses - link.atReset.misses;
    counts["misses_without_fill"] = link.missesWithoutFill;
    return counts;
}

void
defineModule(pybind11::module_ &m5)
{
    pybind11::module_ module = m5.def_submodule("mustache");
    module.attr("protocol_version") = forecaster::ProtocolVersion;
    module.attr("source_digest") = MUSTACHE_SOURCE_DIGEST;
    module.def("on_failure", [](pybind11::function handler) {
        // Never released: statics are destroyed after the interpreter is.
        ForecasterLink::onFailure =
            [kept = handler.release()](const std::string &cause) {
                kept(pybind11::bytes(cause));
            };
    });
    module.def("switching_on_one_mmu",
               [](bool is_switching) { switchingOnOneMMU = is_switching; });
    module.def("filled_share", [](const std::string &link) {
        return linkNamed(link).filledShare();
    });
    module.def("counts", countsOf);
}

EmbeddedPyBind embedded("mustache", defineModule);

} // anonymous namespace
} // namespace gem5::mustache
