// The loop over time that every recursive estimator shares, with one track in each lane.
//
// An estimator has one kernel. `predict` and `update` in Python are that kernel with one step and
// one stage switched off, so stepwise use and `run` give the same bits.
#pragma once

#include "batch/items.hpp"

namespace ellipsa {

/// Calls predict(t), update(t) and record(t) for each step. Options 0 and 1 of the kernel say
/// whether the first two run.
template <class T, class Predict, class Update, class Record>
void run_over_time(Items<T>& items, int steps, const Predict& predict, const Update& update,
                   const Record& record) {
  constexpr int kStepsInPulse = kOnLanes<T> ? 32 : 1;
  for (int t = 0; t < steps && any(items.live()); ++t) {
    if (items.flag(0)) predict(t);
    if (items.flag(1)) update(t);
    record(t);
    if ((t + 1) % kStepsInPulse == 0 && !items.pulse(kStepsInPulse)) return;
  }
}

}  // namespace ellipsa
