/**
 * @file
 * Which of the host's cores the servers run on: a spare one while there is
 * one, and otherwise gem5's own. A failure here only costs time.
 */

#ifndef __MUSTACHE_HOST_CORES_HH__
#define __MUSTACHE_HOST_CORES_HH__

#include <sched.h>
#include <sys/types.h>

#include <chrono>
#include <map>
#include <mutex>
#include <vector>

namespace forecaster
{

using HostClock = std::chrono::steady_clock;

constexpr int AnyCore = -1;

/**
 * Offers our core to a server that is held to it. If we slept at once, the
 * kernel would wake us on another core.
 */
template <typename Ready>
bool
yieldUntil(Ready ready)
{
    constexpr int MostYields = 16;
    for (int turn = 0; turn < MostYields; turn++) {
        if (ready()) {
            return true;
        }
        sched_yield();
    }
    return false;
}

/** The process that serves one structure. */
class ServerProcess
{
  public:
    /** @param pid 0 if it is not known. */
    explicit ServerProcess(pid_t pid);

    /**
     * Returns whether it is now held there. Waking it on an idle core can
     * cost ten times a decision.
     */
    bool holdTo(int core);

    bool mayUse(int core) const;
    double cpuSeconds() const;

  private:
    const pid_t pid;
    /** Empty if we may not move it. */
    cpu_set_t allowed;
    int asked = AnyCore;
    bool isHeld = false;
};

/**
 * Finds an idle core for all of this process's servers, and gives it up as
 * soon as anything else on the host goes short.
 */
class SpareCore
{
  public:
    static SpareCore &instance();

    void add(const ServerProcess &server);
    void remove(const ServerProcess &server);

    /** The spare core, or AnyCore if there is none. Cheap to call. */
    int find();

    /** Time for which gem5 chose to sleep is no sign of a busy host. */
    void sleptFor(HostClock::duration time);

    /** Forgets what was seen since the last review, such as a training. */
    void restart();

    /** Takes a core however busy the host is, so that tests can spin. */
    void insist();

  private:
    /** Running totals, in seconds. */
    struct Usage
    {
        HostClock::time_point when;
        /** By core. */
        std::map<int, double> idle;
        /** Running, or asleep by choice. */
        double gem5 = 0;
        double servers = 0;
    };

    std::mutex mutex;
    std::vector<const ServerProcess *> servers;
    int core = AnyCore;
    bool insists = false;
    double slept = 0;
    Usage last;
    /** Doubles with each core that is soon lost again. */
    HostClock::duration patience{};
    HostClock::time_point takenAt;
    HostClock::time_point notBefore;

    Usage measure() const;
    void review();
    int idleCore(const Usage &now, double least_idle) const;
    bool isContended(const Usage &now, double seconds) const;
    void giveUp(HostClock::time_point now);
};

} // namespace forecaster

#endif // __MUSTACHE_HOST_CORES_HH__
