#include "batch/job.hpp"

#include <algorithm>
#include <cfenv>
#include <future>
#include <system_error>
#include <utility>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace ellipsa {
namespace {

using namespace std::chrono_literals;

/// Long enough to hide the cost of a claim, short enough that threads finish together.
constexpr auto kChunkTime = 50us;
/// Bounds the wait for Ctrl-C when cheap items are followed by dear ones.
constexpr std::int64_t kMostGroupsPerChunk = 256;
/// Several times the cost of starting and joining a thread.
constexpr auto kWorthAThread = 150us;
constexpr auto kPollTime = 50ms;
/// From here on a single item is worth a thread, so waiting to time one would waste its span.
constexpr int kHeavyDimension = 64;

/// Interval libraries leave the rounding mode turned upward, and fast-math ones flush subnormal
/// numbers. Kernels need the default environment, and the caller gets its own back.
class DefaultArithmetic {
 public:
  DefaultArithmetic(const DefaultArithmetic&) = delete;
  DefaultArithmetic& operator=(const DefaultArithmetic&) = delete;
#ifdef __x86_64__
  // Doubles obey this one register. The portable way also saves the x87 unit, which is slow.
  DefaultArithmetic() : callers_(_mm_getcsr()) {
    if ((callers_ & ~_MM_EXCEPT_MASK) != _MM_MASK_MASK) _mm_setcsr(_MM_MASK_MASK);
  }
  ~DefaultArithmetic() {
    if (_mm_getcsr() != callers_) _mm_setcsr(callers_);
  }

 private:
  unsigned callers_;
#else
  DefaultArithmetic() {
    std::fegetenv(&callers_);
    std::fesetenv(FE_DFL_ENV);
  }
  ~DefaultArithmetic() { std::fesetenv(&callers_); }

 private:
  std::fenv_t callers_{};
#endif
};

}  // namespace

Job::Job(const Plan& plan, Work work, Policy policy)
    : plan_(plan), work_(work), policy_(std::move(policy)) {}

std::optional<Failure> Job::run() {
  if (plan_.size == 0) return std::nullopt;
  started_ = last_claim_ = last_poll_ = Clock::now();
  if (plan_.largest_dimension >= kHeavyDimension) start_helpers(plan_.size - 1);
  work_and_catch();
  wait_for_helpers();
  if (exception_) std::rethrow_exception(exception_);
  return failure_;
}

void Job::work_and_catch() {
  try {
    const DefaultArithmetic arithmetic;
    work_(*this);
  } catch (const Abandoned&) {
    stopped_ = true;
  } catch (const std::exception&) {
    const std::scoped_lock lock(mutex_);
    exception_ = std::current_exception();
    stopped_ = abandoned_ = true;
  }
  const std::scoped_lock lock(mutex_);
  ++finished_;
  one_finished_.notify_one();
}

void Job::wait_for_helpers() {
  std::unique_lock lock(mutex_);
  while (!one_finished_.wait_for(lock, kPollTime, [&] { return finished_ > helpers_.size(); })) {
    lock.unlock();
    poll(Clock::now());
    lock.lock();
  }
  lock.unlock();
  helpers_.clear();
}

bool Job::pulse(std::int64_t steps, int width) {
  steps_ += steps;
  if (std::this_thread::get_id() == caller_) {
    const Clock::time_point now = Clock::now();
    const std::int64_t groups_left = (plan_.size - next_item_ + width - 1) / width;
    if (!shared_ && now - started_ >= kWorthAThread) start_helpers(groups_left);
    poll(now);
  }
  return !abandoned_;
}

void Job::poll(Clock::time_point now) {
  if (now - last_poll_ < kPollTime || abandoned_) return;
  if (policy_.interrupted(steps_)) stopped_ = abandoned_ = true;
  last_poll_ = last_claim_ = Clock::now();
}

Chunk Job::claim(int width) {
  if (next_item_ >= plan_.size) return {};
  if (next_item_ > 0 && std::this_thread::get_id() == caller_) steer(width);
  if (stopped_) return {};
  const std::int64_t length = groups_per_chunk_ * width;
  const std::int64_t begin = std::min(next_item_.fetch_add(length), plan_.size);
  return {begin, std::min(begin + length, plan_.size)};
}

// Chunks go out in order and are finished once claimed, so after a stop the lowest failure is
// known.
void Job::report(const Failure& failure) {
  const std::scoped_lock lock(mutex_);
  if (!failure_ || failure.item < failure_->item) failure_ = failure;
  stopped_ = true;
}

void Job::steer(int width) {
  const Clock::time_point now = Clock::now();
  const auto chunk_time = now - std::exchange(last_claim_, now);
  const std::int64_t groups = groups_per_chunk_;
  if (chunk_time < kChunkTime) groups_per_chunk_ = std::min(2 * groups, kMostGroupsPerChunk);
  if (chunk_time > 4 * kChunkTime) groups_per_chunk_ = (groups + 1) / 2;

  if (!shared_ && now - started_ >= kChunkTime) {
    const std::int64_t done = next_item_, left = plan_.size - done;
    const double worth =
        (now - started_) * (static_cast<double>(left) / static_cast<double>(done)) / kWorthAThread;
    const std::int64_t groups_left = (left + width - 1) / width;
    const double threads = std::min(worth, static_cast<double>(groups_left));
    if (threads >= 2) start_helpers(static_cast<std::int64_t>(threads) - 1);
  }
  poll(now);
}

void Job::start_helpers(std::int64_t most) {
  shared_ = true;
  const std::int64_t count = std::min<std::int64_t>(most, policy_.workers - 1);
  try {
    for (std::int64_t i = 0; i < count; ++i) helpers_.emplace_back([this] { work_and_catch(); });
  } catch (const std::system_error&) {
    return;  // The system has no more threads: those that run share the work.
  }
}

std::optional<Failure> run_job(const Plan& plan, Work work, Policy policy) {
  if (has_room_on_stack()) return Job(plan, work, std::move(policy)).run();
  // Only this thread may ask whether to stop, so it passes the answer on.
  std::atomic<std::int64_t> steps = 0;
  std::atomic<bool> stop = false;
  const auto interrupted = std::exchange(policy.interrupted, [&](std::int64_t done) {
    steps = done;
    return stop.load();
  });
  std::packaged_task<std::optional<Failure>()> task([&] { return Job(plan, work, policy).run(); });
  auto result = task.get_future();
  {
    const Thread deputy([&] { task(); });
    while (result.wait_for(kPollTime) != std::future_status::ready)
      stop = stop || interrupted(steps);
  }
  return result.get();
}

}  // namespace ellipsa
