// Tails and density of the generalized chi-square with weights of one sign: by the series where
// that is faster, and else by the contour. The route depends on the problem alone.
#pragma once

#include "quadform/contour.hpp"
#include "quadform/series.hpp"

namespace ellipsa {

/// Answers at once, for searches. A batch is served faster by a TailQueue.
class Tails {
 public:
  /// One long series holds up its whole group, so by default only short ones are summed.
  Tails() = default;
  /// Takes the routes of a TailQueue, and so gives its bits.
  static Tails as_queued() { return Tails(kHuge); }

  /// Any x will do; NaN gives NaN. Lanes that are not `active` hold no result.
  Tail at(Lanes x, Terms terms, Mask active) { return at(x, terms, Spread(terms), active); }
  Tail at(Lanes x, Terms terms, const Spread& spread, Mask active);

 private:
  explicit Tails(double most_steps) : most_steps_(most_steps) {}

  double most_steps_ = 48;
  Series series_;
  Contour contour_;
};

/// The logarithm of the density at x, given the tail there.
Outcome log_density(Lanes x, Terms terms, const Tail& tail);

/// Sorts problems by their route and its length, so that a mixed batch keeps its lanes full. It
/// holds a few groups at most, and answers them in no order.
class TailQueue {
 public:
  /// Problems with the numbers by which their owner knows them.
  struct Group {
    Lanes x, number;
    Terms terms;
    Mask active;
  };
  class Receiver {
   public:
    virtual void take(const Group& group, const Tail& tail) = 0;

   protected:
    ~Receiver() = default;
  };

  explicit TailQueue(Receiver& receiver) : receiver_(receiver) {}

  /// All groups have equally many terms.
  void push(const Group& group);
  /// As `push`, but never takes the series.
  void push_to_contour(const Group& group);
  /// Answers what is still waiting.
  void flush();

 private:
  /// A group with its own copy of the terms, in its first `count` lanes.
  struct Held {
    Lanes x = 0.0, number = 0.0;
    std::vector<Term> terms;
    int count = 0;

    void append(const Group& from, int lane);
    /// Leaves it empty, but the terms stay valid until it is filled again.
    Group release();
  };
  /// Problems whose series are about equally long.
  struct Line {
    std::array<Held, Series::kAbreast> full;
    std::size_t waiting = 0;
    Held filling;
  };

  void join(Line& line, const Group& group);
  void count_in(Line& line);
  template <std::size_t B>
  void sum(const std::array<Group, B>& groups);
  void integrate(const Group& group, const Spread& spread);

  /// The most steps in each line.
  static constexpr std::array<double, 3> kLengths = {36, 64, kHuge};

  Receiver& receiver_;
  Series series_;
  Contour contour_;
  std::array<Line, kLengths.size()> lines_;
  Held for_contour_;
};

}  // namespace ellipsa
