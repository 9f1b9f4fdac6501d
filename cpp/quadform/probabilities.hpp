// What the kernels that end in a tail of the generalized chi-square share.
#pragma once

#include "batch/cursor.hpp"
#include "quadform/laguerre.hpp"

namespace ellipsa {

/// As "method{contour|laguerre}" lists them.
enum class Method { kFastest, kLaguerre };

struct Request {
  /// What was requested of the distribution that has this tail at x.
  Outcome answer(Lanes x, Terms terms, const Tail& tail) const;

  Quantity quantity;
  bool log;
  Method method = Method::kFastest;
  bool contour_alone = false;  ///< for tests, which compare the series with it
};

/// Writes one output of a kernel. Items wait here for others of their kind, so the kernel must call
/// `finish` after its loop.
class Probabilities final : TailQueue::Receiver {
 public:
  Probabilities(Cursor& items, Out output, Request request)
      : items_(items), output_(output), request_(request), queue_(*this) {}

  /// Takes the `live` lanes of the current group.
  void put(Lanes x, Terms terms, Mask live);
  void finish() { queue_.flush(); }

 private:
  void take(const TailQueue::Group& group, const Tail& tail) override;
  void write(const TailQueue::Group& group, const Outcome& outcome, Cause cause);

  Cursor& items_;
  Out output_;
  Request request_;
  TailQueue queue_;
  Tails tails_;
};

}  // namespace ellipsa
