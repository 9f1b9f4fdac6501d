#include "observers/tape.hpp"

#include <utility>

#include "linalg/checkpoint.hpp"
#include "simd/elementary.hpp"

namespace ellipsa {
namespace {

template <class T>
Range<T> hull_of(T a, T b, T c) {
  return {min(min(a, b), c), max(max(a, b), c)};
}

template <class T>
Range<T> scaled(T weight, const Range<T>& range) {
  const T a = weight * range.lower, b = weight * range.upper;
  return {min(a, b), max(a, b)};
}

template <class T>
T nearest_to_zero(const Range<T>& range) {
  return clamp(T(0.0), range.lower, range.upper);
}

template <class T>
T length(T x, T y) {
  const std::array<T, 2> both = {x, y};
  return norm(both.data(), 2);
}

/// The functions that are convex or concave.
template <class T>
T value_of(Operation operation, T x) {
  switch (operation) {
    case Operation::kSquare:
      return x * x;
    case Operation::kAbs:
      return abs(x);
    case Operation::kExp:
      return exp(x);
    case Operation::kLog:
      return log(x);
    case Operation::kSqrt:
      return sqrt(x);
    default:
      return 1.0 / x;
  }
}

/// Their derivative at x, where they have the value f.
template <class T>
T derivative_of(Operation operation, T x, T f) {
  switch (operation) {
    case Operation::kSquare:
      return 2.0 * x;
    case Operation::kAbs:
      return select(x == 0.0, 0.0, copysign(T(1.0), x));
    case Operation::kExp:
      return f;
    case Operation::kLog:
      return 1.0 / x;
    case Operation::kSqrt:
      return select(x > 0.0, 0.5 / f, 0.0);
    default:
      return -f * f;
  }
}

}  // namespace

template <class T>
Tape<T>::Tape(std::vector<Instruction> program, int n, int outputs, double margin)
    : program_(std::move(program)),
      middle_(n),
      half_(n),
      outputs_(outputs, {std::vector<T>(n), 0.0, 0.0, {0.0, 0.0}}),
      margin_(margin),
      n_(n) {
  int slots = 0;
  for (const Instruction& step : program_) {
    if (step.operation != Operation::kOutput) slots = std::max(slots, step.target + 1);
  }
  nodes_.resize(slots + 2);
  slopes_.resize(nodes_.size() * n);
}

template <class T>
auto Tape<T>::run(const T* lower, const T* upper, const T* constants)
    -> const std::vector<Output>& {
  constexpr int kStepsInCheckpoint = 4096;
  T total = 0.0;
  for (int j = 0; j < n_; ++j) {
    middle_[j] = Range<T>{lower[j], upper[j]}.midpoint();
    half_[j] = Range<T>{lower[j], upper[j]}.radius();
    total += half_[j];
  }
  // A slope can underflow too, and what it loses counts once for each half-width.
  floor_ = underflow_margin(margin_) * max(1e-18 * total, 1.0);

  for (int done = 0; const auto& [operation, target, first, second] : program_) {
    if (++done % kStepsInCheckpoint == 0) checkpoint();
    if (operation == Operation::kNumber) {
      set_constant(target, first, second);
      continue;
    }
    const int p = static_cast<int>(first), q = static_cast<int>(second);
    switch (operation) {
      case Operation::kState:
        nodes_[target] = {middle_[p], 0.0, abs(middle_[p]) + half_[p], {lower[p], upper[p]}};
        std::fill_n(slope(target), n_, 0.0);
        slope(target)[p] = 1.0;
        break;
      case Operation::kColumn:
        set_constant(target, constants[p], q < 0 ? T(0.0) : constants[q]);
        break;
      case Operation::kOutput:
        put(outputs_[target], p);
        break;
      case Operation::kAdd:
      case Operation::kSubtract:
        add(target, {1.0, p}, {operation == Operation::kAdd ? 1.0 : -1.0, q});
        break;
      case Operation::kNegate:
        add(target, {-1.0, p}, {0.0, p});
        break;
      case Operation::kMultiply:
        multiply(target, p, q);
        break;
      case Operation::kSin:
      case Operation::kCos:
        wave(target, operation == Operation::kSin, p);
        break;
      case Operation::kHypot:
        hypot(target, p, q);
        break;
      default:
        bend(target, operation, p);
    }
  }
  return outputs_;
}

template <class T>
void Tape<T>::set_constant(int target, T value, T radius) {
  const T size = abs(value) + radius;
  const T reach = select(radius > 0.0, mul_add(margin_, size, radius), 0.0);
  nodes_[target] = {value, radius, size, {value - reach, value + reach}};
  std::fill_n(slope(target), n_, 0.0);
}

/// The result is the sum of both terms and a point of `rest`, and it lies in `range`. `extra` is
/// the size of what else was rounded in making `rest`.
template <class T>
void Tape<T>::combine(int target, Term p, Term q, Range<T> rest, T extra, Range<T> range) {
  const Node &P = nodes_[p.slot], &Q = nodes_[q.slot];
  range = {range.lower - mul_add(margin_, abs(range.lower), floor_),
           range.upper + mul_add(margin_, abs(range.upper), floor_)};
  const auto remainder = [&] {
    const T size = abs(p.weight) * P.size + abs(q.weight) * Q.size + 2.0 * rest.magnitude() + extra;
    return abs(p.weight) * P.r + abs(q.weight) * Q.r + rest.radius() +
           mul_add(margin_, size, floor_);
  };
  T r = remainder();
  // Where the remainder alone is wider than the range, the slope says nothing.
  if (const MaskOf<T> flat = r > range.radius(); any(flat)) {
    p.weight = select(flat, 0.0, p.weight);
    q.weight = select(flat, 0.0, q.weight);
    extra = select(flat, 0.0, extra);
    rest = {select(flat, range.lower, rest.lower), select(flat, range.upper, rest.upper)};
    r = remainder();
  }
  const T c = mul_add(p.weight, P.c, mul_add(q.weight, Q.c, rest.midpoint()));
  const T *from_p = slope(p.slot), *from_q = slope(q.slot);
  T* s = slope(target);
  T reach = r;
  for (int j = 0; j < n_; ++j) {
    s[j] = mul_add(p.weight, from_p[j], q.weight * from_q[j]);
    reach = mul_add(abs(s[j]), half_[j], reach);
  }
  const T size = abs(c) + reach, wide = mul_add(margin_, size, reach);
  nodes_[target] = {c, r, size, {max(range.lower, c - wide), min(range.upper, c + wide)}};
}

template <class T>
void Tape<T>::add(int target, Term p, Term q) {
  const Range<T> a = scaled(p.weight, nodes_[p.slot].range);
  const Range<T> b = scaled(q.weight, nodes_[q.slot].range);
  // The products are rounded unless the weights are ones, and their sum may cancel.
  const MaskOf<T> exact = abs(p.weight) == 1.0 && (abs(q.weight) == 1.0 || q.weight == 0.0);
  const T lost = select(exact, 0.0, margin_ * (a.magnitude() + b.magnitude()));
  combine(target, p, q, {0.0, 0.0}, 0.0, {a.lower + b.lower - lost, a.upper + b.upper + lost});
}

template <class T>
void Tape<T>::multiply(int target, int p, int q) {
  const Range<T>&a = nodes_[p].range, &b = nodes_[q].range;
  const T twice_counted = a.midpoint() * b.midpoint(), corner = a.radius() * b.radius();
  const Range<T> low = scaled(a.lower, b), high = scaled(a.upper, b);
  combine(target, {b.midpoint(), p}, {a.midpoint(), q},
          {-twice_counted - corner, corner - twice_counted}, 0.0,
          {min(low.lower, high.lower), max(low.upper, high.upper)});
}

/// A convex or concave function is farthest from its tangent at the ends of the range.
template <class T>
void Tape<T>::bend(int target, Operation operation, int p) {
  Range<T> x = nodes_[p].range;
  MaskOf<T> defined = true;
  if (operation == Operation::kLog) defined = x.lower > 0.0;
  if (operation == Operation::kReciprocal) defined = x.lower > 0.0 || x.upper < 0.0;
  if (operation == Operation::kSqrt) {  // the true state lies where the model is defined
    defined = x.upper >= 0.0;
    x.lower = max(x.lower, 0.0);
  }
  const T middle = x.midpoint(), at_middle = value_of(operation, middle);
  const T at_lower = value_of(operation, x.lower), at_upper = value_of(operation, x.upper);
  const bool turns = operation == Operation::kSquare || operation == Operation::kAbs;
  const Range<T> range =
      hull_of(at_lower, at_upper, turns ? value_of(operation, nearest_to_zero(x)) : at_middle);
  // A slope that has lost its digits to underflow is no tangent's.
  T w = derivative_of(operation, middle, at_middle);
  w = select(abs(w) < kTiny, 0.0, w);
  const Range<T> rest = hull_of(mul_add(-w, x.lower, at_lower), mul_add(-w, x.upper, at_upper),
                                mul_add(-w, middle, at_middle));
  combine(target, {w, p}, {0.0, p}, rest, range.magnitude(), range);
  nodes_[target].c = select(defined, nodes_[target].c, kNaN);
}

/// The second derivative of a sine or cosine is minus its value, which lies in its own range.
template <class T>
void Tape<T>::wave(int target, bool is_sine, int p) {
  constexpr double kLargestAngle = 1e15;  // beyond it the margin exceeds the whole range
  const T middle = nodes_[p].range.midpoint(), half = nodes_[p].range.radius();
  const auto [sine, cosine] = sincos(Block<1>{select(abs(middle) < kLargestAngle, middle, 0.0)});
  const T f = from_lanes<T>(is_sine ? sine[0] : cosine[0]);
  const T w = from_lanes<T>(is_sine ? cosine[0] : -sine[0]);
  const T extra = (1.0 + nodes_[p].size) * (1.0 + half), bow = 0.5 * half * half;
  const T reach = mul_add(abs(w), half, mul_add(margin_, extra, bow));
  const Range<T> range = {max(f - reach, -1.0), min(f + reach, 1.0)};
  const T offset = mul_add(-w, middle, f);
  combine(
      target, {w, p}, {0.0, p},
      {mul_add(-max(range.upper, 0.0), bow, offset), mul_add(-min(range.lower, 0.0), bow, offset)},
      extra, range);
}

/// The length is the part along the middle's direction, plus what the part across it adds.
template <class T>
void Tape<T>::hypot(int target, int p, int q) {
  const Range<T>&a = nodes_[p].range, &b = nodes_[q].range;
  const T unit = inverse_power_of_two(max(abs(a.midpoint()), abs(b.midpoint())));
  const T x = unit * a.midpoint(), y = unit * b.midpoint(), distance = sqrt(x * x + y * y);
  const T cosine = select(distance > 0.0, x / distance, 1.0);
  const T sine = select(distance > 0.0, y / distance, 0.0);
  const int along = static_cast<int>(nodes_.size()) - 1, across = along - 1;
  add(along, {cosine, p}, {sine, q});
  add(across, {cosine, q}, {-sine, p});
  const T least = nodes_[along].range.lower;
  combine(target, {1.0, along}, {0.0, across},
          {0.0, length(least, nodes_[across].range.magnitude()) - least},
          nodes_[p].size + nodes_[q].size,
          {length(nearest_to_zero(a), nearest_to_zero(b)), length(a.magnitude(), b.magnitude())});
}

template <class T>
void Tape<T>::put(Output& output, int slot) {
  const Node& node = nodes_[slot];
  T b = node.c, size = node.size;
  for (int j = 0; j < n_; ++j) {
    output.slope[j] = slope(slot)[j];
    b = mul_add(-output.slope[j], middle_[j], b);
    size = mul_add(abs(output.slope[j]), abs(middle_[j]), size);
  }
  output.b = b;
  output.r = mul_add(margin_, size, node.r + floor_);
  output.range = node.range;
}

template class Tape<Lanes>;
template class Tape<double>;

}  // namespace ellipsa
