// Linear maps of boxes, forward and back, rounded outward.
#pragma once

#include "sets/enclose.hpp"

namespace ellipsa {

/// An absolute allowance that covers underflow.
inline double underflow_margin(double margin) { return margin > 0 ? 1e-290 : 0; }

template <class T>
struct Range {
  T lower, upper;

  T midpoint() const { return 0.5 * (lower + upper); }
  T radius() const { return max(upper - midpoint(), midpoint() - lower); }
  T magnitude() const { return max(abs(lower), abs(upper)); }
  /// This plus b +- r.
  Range plus(T b, T r, double margin) const {
    const T wide = mul_add(margin, magnitude() + abs(b) + r, r);
    return {lower + b - wide, upper + b + wide};
  }
};

template <class D>
Range<Real<D>> side(const Box<D>& box, int i) {
  return {box.lower[i], box.upper[i]};
}

/// The largest size of each coordinate.
template <class D>
Vector<D> magnitudes(const Box<D>& box) {
  return entrywise(box.lower, [&](int i) { return side(box, i).magnitude(); });
}

/// A NaN in the range narrows nothing.
template <class D>
void narrow(Box<D>& box, int i, const Range<Real<D>>& range) {
  box.lower[i] = max(range.lower, box.lower[i]);
  box.upper[i] = min(range.upper, box.upper[i]);
}

/// What linear forms do to one box, which must outlive this.
template <class D>
class BoxMap {
 public:
  using T = Real<D>;

  BoxMap(const Box<D>& box, double margin)
      : box_(box), middle_(box.lower.rows()), half_(box.lower.rows()), margin_(margin) {
    for (int j = 0; j < middle_.rows(); ++j) {
      const T half = side(box, j).radius();
      middle_[j] = side(box, j).midpoint();
      half_[j] = mul_add(margin, abs(middle_[j]) + half, half);
    }
  }

  /// The values of row' x.
  Range<T> image(const T* row) const {
    T middle = 0.0, half = underflow_margin(margin_);
    for (int j = 0; j < middle_.rows(); ++j) {
      middle = mul_add(row[j], middle_[j], middle);
      half = mul_add(abs(row[j]), half_[j], half);
    }
    return {middle - half, middle + half};
  }

  /// Takes from `result` what the box cannot hold if row' x lies in `allowed`: a coordinate can
  /// leave the end that favours the constraint only by the room that the others leave.
  void contract(Box<D>& result, const T* row, const Range<T>& allowed) const {
    const Range<T> reached = image(row);
    const T up = mul_add(margin_, abs(allowed.upper), allowed.upper - reached.lower);
    const T down = mul_add(margin_, abs(allowed.lower), reached.upper - allowed.lower);
    for (int j = 0; j < middle_.rows(); ++j) {
      // A zero gives an infinity or a NaN, which empties the box only if the row is missed.
      const T unit = 1.0 / abs(row[j]);
      const Truth<D> rises = row[j] > 0.0;
      narrow(result, j,
             {mul_add(-select(rises, down, up), unit, box_.upper[j]),
              mul_add(select(rises, up, down), unit, box_.lower[j])});
    }
  }

 private:
  const Box<D>& box_;
  Vector<D> middle_, half_;
  double margin_;
};

/// One step of any model: x+ lies in J x + b +- r, for every x in the box `from`.
template <class D>
struct Transition {
  Box<D> from;
  Matrix<D> J;
  Vector<D> b, r;

  /// The part of `from` that can lead into a box.
  [[gnu::noinline]] Box<D> origin_of(const Box<D>& to, double margin) const {
    const BoxMap<D> map(from, margin);
    Box<D> origin = from;
    for (int i = 0; i < b.rows(); ++i) {
      map.contract(origin, J.row(i), side(to, i).plus(-b[i], r[i], margin));
    }
    return origin;
  }

  /// Narrows `to` to what a part of `from` can lead to.
  void reach_from(const Box<D>& origin, Box<D>& to, double margin) const {
    const BoxMap<D> map(origin, margin);
    for (int i = 0; i < b.rows(); ++i) narrow(to, i, map.image(J.row(i)).plus(b[i], r[i], margin));
  }
};

}  // namespace ellipsa
