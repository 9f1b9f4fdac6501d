// A traced function, enclosed over a box by a linear form with a guaranteed remainder.
//
// Each value is c + s'(x - m) +- r, for the box m +- h, together with a plain range. An operation
// is a weighted sum of its operands plus an interval, so the remainder is of second order in h
// wherever the function is smooth. The margins assume elementary functions that are right to a few
// units in the last place.
#pragma once

#include <vector>

#include "observers/boxes.hpp"

namespace ellipsa {

/// _observers/_trace.py writes these numbers, and lazy values store them, so their order stays.
enum class Operation {
  kState,   ///< coordinate p
  kNumber,  ///< p +- q
  kColumn,  ///< constant p of the step, +- constant q unless that is negative
  kOutput,  ///< the value in slot p is entry `target` of the result
  kAdd,
  kSubtract,
  kNegate,
  kMultiply,
  kSquare,
  kAbs,
  kExp,
  kLog,
  kSqrt,
  kReciprocal,
  kSin,
  kCos,
  kHypot,
};

/// The operands p and q are slots, unless the operation says otherwise. The target is neither.
struct Instruction {
  Operation operation;
  int target;
  double p, q;
};

template <class T>
class Tape {
 public:
  /// One entry of the result lies in slope' x + b +- r, and in `range`.
  struct Output {
    std::vector<T> slope;
    T b, r;
    Range<T> range;

    /// False after an overflow, a constant that is not finite, or a range beyond a domain.
    MaskOf<T> is_sound() const { return is_finite(b) && is_finite(r); }
  };

  Tape() = default;
  Tape(std::vector<Instruction> program, int n, int outputs, double margin);

  bool empty() const { return program_.empty(); }
  const std::vector<Output>& run(const T* lower, const T* upper, const T* constants);

 private:
  struct Node {
    T c, r;
    T size;  ///< bounds the sum of the absolute values of its terms
    Range<T> range;
  };
  struct Term {
    T weight;
    int slot;
  };

  T* slope(int slot) { return slopes_.data() + std::ptrdiff_t{slot} * n_; }
  void set_constant(int target, T value, T radius);
  void combine(int target, Term p, Term q, Range<T> rest, T extra, Range<T> range);
  void add(int target, Term p, Term q);
  void multiply(int target, int p, int q);
  void bend(int target, Operation operation, int p);
  void wave(int target, bool is_sine, int p);
  void hypot(int target, int p, int q);
  void put(Output& output, int slot);

  std::vector<Instruction> program_;
  std::vector<Node> nodes_;  // the last two are for the rotation in `hypot`
  std::vector<T> slopes_, middle_, half_;
  std::vector<Output> outputs_;
  T floor_ = 0.0;
  double margin_ = 0;
  int n_ = 0;
};

extern template class Tape<Lanes>;
extern template class Tape<double>;

}  // namespace ellipsa
