// The order in which the points of a scan update a track.
//
// Each update treats its point as a fresh draw from the whole object, but a scanner sweeps: its
// first hundred points lie at one end, and read as a move and a smaller size. So the points are
// ranked by position, and visited in strides of the golden section, which spreads every stretch of
// updates over the object. The order in which they were given, and any padding, has no effect.
#pragma once

#include <numeric>
#include <tuple>
#include <vector>

#include "batch/items.hpp"

namespace ellipsa::extended {

/// Walks through one scan in each lane. A thread keeps one for all its scans.
template <class T>
class ScanOrder {
 public:
  /// Starts on the points in the rows of `scan`, leaving out those with a NaN.
  void start(Items<T>& items, In scan, int rows) {
    places_.fill(0);
    if (rows == 1) {  // nothing to sort, so all lanes at once
      const Lanes x = items.entry(scan, 0, 0), y = items.entry(scan, 0, 1);
      left_ = select(is_nan(x) || is_nan(y), 0.0, 1.0);
      return items.fail(from_lanes<T>(abs(x) == kInf || abs(y) == kInf), cause::kInfinite, scan);
    }
    left_ = 0.0;
    MaskOf<T> infinite = false;
    for_each_lane(to_lanes(items.live()), [&](int lane) {
      if (rank(items, scan, rows, lane)) {
        lay_out(lane);
      } else {
        infinite = infinite || from_lanes<T>(only_lane(lane));
      }
    });
    items.fail(infinite, cause::kInfinite, scan);
  }

  /// The lanes that still have a point.
  MaskOf<T> pending() const { return from_lanes<T>(left_ > 0.0); }
  /// The row of that point. It is a valid row in the other lanes too.
  const Places& places() const { return places_; }

  /// Moves on in some of the pending lanes.
  void advance(MaskOf<T> lanes) {
    left_ -= select(to_lanes(lanes), 1.0, 0.0);
    for_each_lane(to_lanes(lanes) && left_ > 0.0, [&](int lane) { places_[lane] = *++at_[lane]; });
  }

 private:
  struct Key {
    double x, y;
    int row;
    bool operator<(const Key& b) const { return std::tie(x, y, row) < std::tie(b.x, b.y, b.row); }
  };

  /// Sorts the points of one lane. False if one has an infinite coordinate.
  bool rank(const Items<T>& items, In scan, int rows, int lane) {
    keys_.clear();
    for (int row = 0; row < rows; ++row) {
      const double x = items.entry_in_lane(lane, scan, row, 0);
      const double y = items.entry_in_lane(lane, scan, row, 1);
      if (abs(x) == kInf || abs(y) == kInf) return false;
      if (!is_nan(x) && !is_nan(y)) keys_.push_back({x, y, row});
    }
    std::sort(keys_.begin(), keys_.end());
    return true;
  }

  void lay_out(int lane) {
    const auto n = static_cast<std::int64_t>(keys_.size());
    if (n == 0) return;
    std::int64_t stride = (618 * n + 500) / 1000;
    while (std::gcd(stride, n) != 1) ++stride;
    std::vector<int>& rows = rows_[lane];
    rows.resize(n);
    for (std::int64_t rank = n / 2; int& row : rows) {
      row = keys_[rank].row;
      rank += rank + stride < n ? stride : stride - n;
    }
    at_[lane] = rows.data();
    places_[lane] = rows[0];
    left_.set(lane, static_cast<double>(n));
  }

  std::vector<Key> keys_;
  std::array<std::vector<int>, kWidth> rows_;
  std::array<const int*, kWidth> at_{};
  Places places_{};
  Lanes left_ = 0.0;
};

}  // namespace ellipsa::extended
