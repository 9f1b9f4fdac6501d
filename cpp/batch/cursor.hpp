// One thread's walk through a batch, a group of items at a time.
#pragma once

#include <functional>

#include "batch/names.hpp"
#include "batch/plan.hpp"
#include "batch/status.hpp"

namespace ellipsa {

class Job;

/// The plan of a job, for code that need not see the thread layer.
const Plan& plan_of(const Job& job);

class Cursor {
 public:
  static constexpr int kMostLanes = 8;

  Cursor(Job& job, int width);
  Cursor(const Cursor&) = delete;
  Cursor& operator=(const Cursor&) = delete;
  ~Cursor();

  /// Settles the failures of the last group and moves to the next. False when none is left.
  bool next();

  /// For items that take long: lets Ctrl-C and progress bars through. False means stop at once.
  bool pulse(int steps = 0);

  int extent(Axis axis) const { return plan_.extents[axis.id]; }
  double number(Option option) const { return plan_.options[option.index]; }
  bool flag(Option option) const { return number(option) != 0; }
  /// For an enumeration that lists the choices as the signature does.
  template <class Choice>
  Choice choice(Option option) const {
    return static_cast<Choice>(static_cast<int>(number(option)));
  }
  /// One, except in tests that show the margins of outer bounds to be needed.
  double margins() const { return plan_.margins; }

  /// Whether the caller gave an input that may be absent.
  bool has(In input) const { return plan_.inputs[input.index].given; }
  /// The rounding level of the type in which the user held an input.
  double epsilon(In input) const { return plan_.inputs[input.index].epsilon; }
  /// Whether the lanes hold the same items of this input as in the last group.
  bool repeats(In input) const { return sources_[input.index].repeats; }

  /// The number of the item in lane 0, by which a kernel that queues items knows them later.
  std::int64_t first() const { return first_; }
  /// Writes an output of one number for an item of this group or an earlier one.
  void put_late(std::int64_t item, Out output, double value) {
    reinterpret_cast<double*>(plan_.outputs[output.index].data)[item] = value;
  }
  /// Fails such an item. The kernel must answer all that it has queued, also after a failure.
  void fail_late(std::int64_t item, Cause cause);

 protected:
  /// Where each lane's item of one input starts. Spare lanes repeat the last item.
  struct Source {
    std::array<const char*, kMostLanes> at{};
    bool uniform = false, repeats = false;
  };

  const Plan& plan() const { return plan_; }
  const Source& source(int input) const { return sources_[input]; }
  int count() const { return count_; }
  /// Marks lanes as failed. The first cause given for an item is the one reported.
  void record(unsigned lanes, Cause cause, int input);

 private:
  void blank(std::int64_t item);
  void seek(std::int64_t item);
  void advance(std::int64_t steps);
  void locate_group();

  Job& job_;
  const Plan& plan_;
  int width_, count_ = 0;
  std::int64_t first_ = 0, chunk_end_ = 0;
  std::vector<std::int64_t> index_;  // of the next item, innermost axis first
  std::array<const char*, kMostArrays> position_{};
  std::array<Source, kMostArrays> sources_{};
  unsigned failed_ = 0;
  Failure failure_{};
  std::function<void()> outer_checkpoint_;  // a signal handler can start a call within a call
};

}  // namespace ellipsa
