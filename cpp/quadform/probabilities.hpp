// What the kernels that end in a tail of the generalized chi-square share.
#pragma once

#include "batch/cursor.hpp"
#include "quadform/laguerre.hpp"

namespace ellipsa {

/// Only tests ask for the contour alone, to compare the series with it.
enum class Method { kFastest, kLaguerre, kContourAlone };

struct Request {
  /// From options 0 to 2 of a kernel.
  static Request of(const Cursor& items) {
    return {static_cast<Quantity>(items.option(0)), items.flag(1),
            static_cast<Method>(items.option(2))};
  }

  /// What was requested of the distribution that has this tail at x.
  Outcome answer(Lanes x, Terms terms, const Tail& tail) const;

  Quantity quantity;
  bool log;
  Method method = Method::kFastest;
};

/// Writes output 0 of a kernel. Items wait here for others of their kind, so the kernel must call
/// `finish` after its loop.
class Probabilities final : TailQueue::Receiver {
 public:
  Probabilities(Cursor& items, Request request) : items_(items), request_(request), queue_(*this) {}

  /// Takes the `live` lanes of the current group.
  void put(Lanes x, Terms terms, Mask live);
  void finish() { queue_.flush(); }

 private:
  void take(const TailQueue::Group& group, const Tail& tail) override;
  void write(const TailQueue::Group& group, const Outcome& outcome, Cause cause);

  Cursor& items_;
  Request request_;
  TailQueue queue_;
  Tails tails_;
};

}  // namespace ellipsa
