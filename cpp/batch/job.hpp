// The thread layer. Threads live for one call, so a fork or a second caller meets no shared state.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <list>
#include <mutex>
#include <optional>
#include <thread>

#include "batch/plan.hpp"
#include "batch/status.hpp"
#include "batch/thread.hpp"

namespace ellipsa {

class Job;

/// A kernel's loop over items. Each thread of a job runs it once.
using Work = void (*)(Job& job);

struct Policy {
  int workers;
  bool keep_going;  ///< give NaN for a failed item instead of stopping
  /// Polled on the calling thread, with the steps reported so far. True abandons the job.
  std::function<bool(std::int64_t)> interrupted;
};

/// Unwinds a thread out of an item that nobody waits for any more.
struct Abandoned : std::exception {};

struct Chunk {
  std::int64_t begin = 0, end = 0;
};

/// Hands out the items of one call in ascending chunks.
///
/// The calling thread starts alone and times itself. That sizes the chunks and tells whether more
/// threads would pay, so no kernel has to declare its cost.
class Job {
 public:
  Job(const Plan& plan, Work work, Policy policy);

  /// Runs to the end and returns the failure with the lowest index. Rethrows what a thread threw.
  std::optional<Failure> run();

  const Plan& plan() const { return plan_; }
  bool keeps_going() const { return policy_.keep_going; }
  bool abandoned() const { return abandoned_; }
  /// The next chunk, a multiple of `width` items unless it is the last. Empty when work is over.
  Chunk claim(int width);
  void report(const Failure& failure);
  /// For items that take long: counts their steps, and says whether to go on.
  bool pulse(std::int64_t steps, int width);

 private:
  using Clock = std::chrono::steady_clock;

  void work_and_catch();
  void steer(int width);
  void poll(Clock::time_point now);
  void wait_for_helpers();
  void start_helpers(std::int64_t most);

  const Plan& plan_;
  Work work_;
  Policy policy_;
  std::atomic<std::int64_t> next_item_ = 0, groups_per_chunk_ = 1, steps_ = 0;
  std::atomic<bool> stopped_ = false;    // no new chunk starts
  std::atomic<bool> abandoned_ = false;  // no result is wanted

  std::mutex mutex_;  // guards the next four
  std::optional<Failure> failure_;
  std::exception_ptr exception_;
  std::size_t finished_ = 0;
  std::condition_variable one_finished_;

  // The calling thread's own.
  std::thread::id caller_ = std::this_thread::get_id();
  std::list<Thread> helpers_;
  bool shared_ = false;
  Clock::time_point started_, last_claim_, last_poll_;
};

/// Runs a job, on another thread if the stack of this one is too short for it.
std::optional<Failure> run_job(const Plan& plan, Work work, Policy policy);

}  // namespace ellipsa
