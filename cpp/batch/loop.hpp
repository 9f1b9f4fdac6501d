// The loop over time that every recursive estimator shares, with one track in each lane.
//
// An estimator has one kernel. Python's `predict` and `update` are that kernel with one stage and
// without the axis T, so stepwise use and `run` give the same bits. Whatever has that axis in the
// signature may change with the step. A single step has no outputs along it, only the `final` one.
#pragma once

#include "batch/items.hpp"

namespace ellipsa {

/// The axis T of a kernel, and its options "predict?" and "update?".
struct Timeline {
  consteval Timeline(const Signature& signature)
      : steps{signature.axis('T')},
        predict{signature.option("predict")},
        update{signature.option("update")} {}

  Axis steps;
  Option predict, update;
};

/// Calls predict(t), update(t) and record(t, is_last) for each step.
template <class T, class Predict, class Update, class Record>
void run_over_time(Items<T>& items, Timeline time, const Predict& predict, const Update& update,
                   const Record& record) {
  constexpr int kStepsInPulse = kOnLanes<T> ? 32 : 1;
  const int steps = items.extent(time.steps);
  for (int t = 0; t < steps && any(items.live()); ++t) {
    if (items.flag(time.predict)) predict(t);
    if (items.flag(time.update)) update(t);
    record(t, t + 1 == steps);
    if ((t + 1) % kStepsInPulse == 0 && !items.pulse(kStepsInPulse)) return;
  }
}

}  // namespace ellipsa
