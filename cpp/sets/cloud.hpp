// A set of points as a kernel reads it, many times over and without a copy.
#pragma once

#include "batch/items.hpp"
#include "linalg/checkpoint.hpp"

namespace ellipsa {

/// The points of the current items, as numbers of type T. If the items come one at a time and T is
/// Lanes, every lane works on that one item, and a scan gives each of them other points.
template <class T, class Item>
class Cloud {
 public:
  using Number = T;
  using Point = Vector<Runtime<T>>;

  Cloud(const Items<Item>& items, In input, int count, int n)
      : items_(items), input_(input), count_(count), n_{n} {}

  int count() const { return count_; }
  Runtime<T> dim() const { return n_; }

  Point point(int j) const {
    Point x(n_);
    for (int i = 0; i < n_; ++i) x[i] = items_.entry(input_, j, i);
    return x;
  }

  /// Calls visit(x), which may change x, until every point has been in some lane.
  template <class Visit>
  void scan(const Visit& visit) const {
    constexpr int kStride = kShared ? kWidth : 1, kBetweenCheckpoints = 1024 * kStride;
    Point x(n_);
    for (std::int64_t j = 0; j < count_; j += kStride) {
      if ((j + kStride) % kBetweenCheckpoints == 0) checkpoint();
      for (int i = 0; i < n_; ++i) {
        if constexpr (kShared) {
          x[i] = along(j, i, std::make_index_sequence<kWidth>());
        } else {
          x[i] = items_.entry(input_, j, i);
        }
      }
      visit(x);
    }
  }

  /// After a scan, gives every lane of an item the greatest `key`, and the `data` found with it.
  void keep_greatest(T& key, T* data = nullptr, int size = 0) const {
    if constexpr (kShared) {
      int best = 0;
      for (int lane = 1; lane < kWidth; ++lane) best = key[lane] > key[best] ? lane : best;
      key = key[best];
      for (int i = 0; i < size; ++i) data[i] = data[i][best];
    }
  }

 private:
  static constexpr bool kShared = !std::is_same_v<T, Item>;

  template <std::size_t... Lane>
  ELLIPSA_INLINE Lanes along(std::int64_t j, int i, std::index_sequence<Lane...> /*lanes*/) const {
    return Register{
        items_.entry(input_, std::min<std::int64_t>(j + std::int64_t{Lane}, count_ - 1), i)...};
  }

  const Items<Item>& items_;
  In input_;
  int count_;
  Runtime<T> n_;
};

}  // namespace ellipsa
