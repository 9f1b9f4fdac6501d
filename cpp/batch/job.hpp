// The thread layer. Threads live for one call, so a fork or a second caller meets no shared state.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>

#include "batch/plan.hpp"
#include "batch/status.hpp"

namespace ellipsa {

class Job;

/// A kernel's loop over items. Each thread of a job runs it once.
using Work = void (*)(Job& job);

struct Policy {
  int workers;
  bool keep_going;                    ///< give NaN for a failed item instead of stopping
  std::function<bool()> interrupted;  ///< polled on the calling thread
};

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
  /// The next chunk, a multiple of `width` items unless it is the last. Empty when work is over.
  Chunk claim(int width);
  void report(const Failure& failure);

 private:
  using Clock = std::chrono::steady_clock;

  void work_and_catch();
  void steer(int width);
  void start_helpers(std::int64_t most);

  const Plan& plan_;
  Work work_;
  Policy policy_;
  std::atomic<std::int64_t> next_item_ = 0, groups_per_chunk_ = 1;
  std::atomic<bool> stopped_ = false;

  std::mutex mutex_;  // guards the next two
  std::optional<Failure> failure_;
  std::exception_ptr exception_;

  // The calling thread's own.
  std::thread::id caller_ = std::this_thread::get_id();
  std::vector<std::thread> helpers_;
  bool shared_ = false;
  Clock::time_point started_, last_claim_, last_poll_;
};

}  // namespace ellipsa
