// What an epoch needs of its degrees of freedom costs far more than its fit, and in a batch mostly
// depends on nothing else that changes. So the last result for each is kept.
#pragma once

#include "simd/elementary.hpp"

namespace ellipsa {

template <std::size_t Keys, std::size_t Values>
class Memo {
 public:
  /// The first key is the degrees of freedom. compute(fresh) gives the values in those lanes, and
  /// takes the ones that fail out of `fresh`. Lanes that are not `wanted` get infinity.
  template <class Compute>
  Block<Values> get(const Block<Keys>& keys, Mask wanted, const Compute& compute) {
    const auto key = [&](int lane) { return each<Keys>([&](int j) { return keys[j][lane]; }); };
    const auto entry = [&](int lane) -> Entry& {
      return entries_[static_cast<std::size_t>(keys[0][lane]) % entries_.size()];
    };
    Block<Values> values;
    values.fill(kInf);
    Mask fresh = false;
    for_each_lane(wanted, [&](int lane) {
      for (std::size_t j = 0; j < Values; ++j) values[j].set(lane, entry(lane).values[j]);
      if (entry(lane).key != key(lane)) fresh = fresh || only_lane(lane);
    });
    if (!any(fresh)) return values;
    const Block<Values> found = compute(fresh);
    for (std::size_t j = 0; j < Values; ++j) values[j] = select(fresh, found[j], values[j]);
    for_each_lane(fresh, [&](int lane) {
      entry(lane) = {key(lane), each<Values>([&](int j) { return found[j][lane]; })};
    });
    return values;
  }

 private:
  struct Entry {
    std::array<double, Keys> key;
    std::array<double, Values> values;
  };
  std::array<Entry, 64> entries_{};
};

}  // namespace ellipsa
