#include "client/host_cores.hh"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <string>
#include <utility>

namespace forecaster
{

namespace
{

using namespace std::chrono_literals;

/** Ten times the step in which Linux reports idle time. */
constexpr HostClock::duration ReviewEvery = 100ms;
constexpr HostClock::duration MostPatience = 10s;

/** Shares of the time between two reviews. */
constexpr double LeastIdle = 0.75;
constexpr double MostLost = 0.3;

double
inSeconds(HostClock::duration time)
{
    return std::chrono::duration<double>(time).count();
}

double
readClock(clockid_t clock)
{
    timespec time{};
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

std::map<int, double>
idleSeconds()
{
    const double tick = 1.0 / sysconf(_SC_CLK_TCK);
    std::map<int, double> seconds;
    std::ifstream file("/proc/stat");
    std::string line;
    std::getline(file, line); // the sum of all cores
    int core;
    unsigned long long idle, awaiting_disk;
    while (std::getline(file, line) &&
           std::sscanf(line.c_str(), "cpu%d %*s %*s %*s %llu %llu", &core,
                       &idle, &awaiting_disk) == 3) {
        seconds[core] = (idle + awaiting_disk) * tick;
    }
    return seconds;
}

} // anonymous namespace

ServerProcess::ServerProcess(pid_t pid) : pid(pid)
{
    if (!pid || pid == getpid() ||
        sched_getaffinity(pid, sizeof(allowed), &allowed)) {
        CPU_ZERO(&allowed);
    }
}

bool
ServerProcess::holdTo(int core)
{
    if (std::exchange(asked, core) != core && CPU_COUNT(&allowed)) {
        cpu_set_t cores = allowed;
        if (mayUse(core)) {
            CPU_ZERO(&cores);
            CPU_SET(core, &cores);
        }
        isHeld =
            !sched_setaffinity(pid, sizeof(cores), &cores) && mayUse(core);
    }
    return isHeld;
}

bool
ServerProcess::mayUse(int core) const
{
    return core >= 0 && CPU_ISSET(core, &allowed);
}

double
ServerProcess::cpuSeconds() const
{
    clockid_t clock;
    return pid && !clock_getcpuclockid(pid, &clock) ? readClock(clock) : 0;
}

SpareCore &
SpareCore::instance()
{
    // Never destroyed, since a client may outlive any static object.
    static SpareCore *const only = new SpareCore;
    return *only;
}

void
SpareCore::add(const ServerProcess &server)
{
    const std::lock_guard lock(mutex);
    servers.push_back(&server);
    core = AnyCore;
    last = measure();
}

void
SpareCore::remove(const ServerProcess &server)
{
    const std::lock_guard lock(mutex);
    servers.erase(std::remove(servers.begin(), servers.end(), &server),
                  servers.end());
}

int
SpareCore::find()
{
    const std::lock_guard lock(mutex);
    if (core == sched_getcpu()) {
        core = AnyCore; // the kernel has moved gem5 there
    }
    if (insists) {
        core = core == AnyCore ? idleCore(last, 0) : core;
    } else if (HostClock::now() - last.when >= ReviewEvery) {
        review();
    }
    return core;
}

void
SpareCore::sleptFor(HostClock::duration time)
{
    const std::lock_guard lock(mutex);
    slept += inSeconds(time);
}

void
SpareCore::restart()
{
    const std::lock_guard lock(mutex);
    last = measure();
}

void
SpareCore::insist()
{
    const std::lock_guard lock(mutex);
    insists = true;
}

SpareCore::Usage
SpareCore::measure() const
{
    Usage usage{HostClock::now(), idleSeconds(),
                readClock(CLOCK_PROCESS_CPUTIME_ID) + slept, 0};
    for (const ServerProcess *server : servers) {
        usage.servers += server->cpuSeconds();
    }
    return usage;
}

void
SpareCore::review()
{
    Usage now = measure();
    const double seconds = inSeconds(now.when - last.when);
    if (core != AnyCore) {
        if (isContended(now, seconds)) {
            giveUp(now.when);
        }
    } else if (now.when >= notBefore) {
        core = idleCore(now, LeastIdle * seconds);
        takenAt = now.when;
    }
    last = std::move(now);
}

/** The nearest in number to gem5's, since it most likely shares a cache. */
int
SpareCore::idleCore(const Usage &now, double least_idle) const
{
    cpu_set_t ours;
    if (sched_getaffinity(0, sizeof(ours), &ours)) {
        return AnyCore;
    }
    const int here = sched_getcpu();
    int best = AnyCore;
    for (const auto &[each, idle] : now.idle) {
        const auto before = last.idle.find(each);
        bool fits = each != here && CPU_ISSET(each, &ours) &&
                    before != last.idle.end() &&
                    idle - before->second >= least_idle;
        for (const ServerProcess *server : servers) {
            fits = fits && server->mayUse(each);
        }
        if (fits && (best == AnyCore ||
                     std::abs(each - here) < std::abs(best - here))) {
            best = each;
        }
    }
    return best;
}

/** Whether gem5 went without its core, or others wanted the spare one. */
bool
SpareCore::isContended(const Usage &now, double seconds) const
{
    if (!now.idle.count(core) || !last.idle.count(core)) {
        return true;
    }
    const double idle = now.idle.at(core) - last.idle.at(core);
    const double least = (1 - MostLost) * seconds;
    return now.gem5 - last.gem5 < least ||
           idle + now.servers - last.servers < least;
}

/**
 * Two simulations may have taken the same core, or a quota may forbid the use
 * of one that is idle. So the next try is later each time, and out of step.
 */
void
SpareCore::giveUp(HostClock::time_point now)
{
    core = AnyCore;
    patience = now - takenAt > 5 * ReviewEvery
                   ? ReviewEvery
                   : std::clamp(2 * patience, ReviewEvery, MostPatience);
    const auto chance = now.time_since_epoch() / 1us % 64;
    notBefore = now + patience * (32 + chance) / 64;
}

} // namespace forecaster
