// A tree of bounding boxes, which finds those that a given box meets.
//
// The boxes are ordered by splitting at medians, and every eight neighbours make a node of the
// level above. So the tree needs no pointers, and lies in one array of numbers. A node holds the
// lower and the upper ends of its children side by side, and tests them on lanes.
#pragma once

#include <numeric>
#include <span>
#include <vector>

#include "linalg/checkpoint.hpp"
#include "simd/lanes.hpp"

namespace ellipsa {

class BoxTree {
 public:
  static constexpr std::int64_t kChildren = 8;

  /// For `count` boxes in n dimensions.
  BoxTree(std::int64_t count, int n) : n_(n) {
    std::int64_t first = 0;
    do {
      count = (count + kChildren - 1) / kChildren;
      starts_.push_back(first);
      first += std::max<std::int64_t>(count, 1);
    } while (count > 1);
    starts_.push_back(first);
  }

  /// The length of the array of nodes.
  std::int64_t size() const { return starts_.back() * node_size(); }

  /// `boxes` has the lower and then the upper ends of each. One of NaN meets nothing. `order` takes
  /// the number of the box at each leaf.
  void build(const double* boxes, std::span<double> order, double* nodes) const {
    std::vector<Key> keys(order.size());
    for (std::int64_t i = 0; Key& key : keys) key = {0, i++};
    std::int64_t block = 1;
    for (int level = 1; level < levels(); ++level) block *= kChildren;
    split(boxes, keys, block);

    for (std::int64_t i = 0; i < size(); ++i) {
      nodes[i] = i / kChildren % 2 == 0 ? kInf : -kInf;
    }
    for (std::int64_t leaf = 0; leaf < std::ssize(keys); ++leaf) {
      order[leaf] = static_cast<double>(keys[leaf].box);
      const double* box = boxes + keys[leaf].box * 2 * n_;
      std::int64_t child = leaf;
      for (int level = 0; level < levels(); ++level, child /= kChildren) {
        double* ends =
            nodes + (starts_[level] + child / kChildren) * node_size() + child % kChildren;
        for (int j = 0; j < n_; ++j, ends += 2 * kChildren) {
          ends[0] = min(box[j], ends[0]);
          ends[kChildren] = max(box[n_ + j], ends[kChildren]);
        }
      }
    }
  }

  /// The walk of one box through a tree.
  class Search {
   public:
    Search(const BoxTree& tree, const double* nodes)
        : tree_(&tree), nodes_(nodes), box_(2 * static_cast<std::size_t>(tree.n_)) {}

    /// Where the caller puts the lower and then the upper ends, which must be finite.
    double* box() { return box_.data(); }
    void start() { enter(level_ = tree_->levels() - 1, node_ = 0); }

    /// The next leaf whose box it meets, or -1.
    std::int64_t next() {
      for (;;) {
        if (waiting_[level_] == 0) {
          if (level_ + 1 == tree_->levels()) return -1;
          ++level_;
          node_ /= kChildren;
          continue;
        }
        const std::int64_t child = node_ * kChildren + std::countr_zero(waiting_[level_]);
        waiting_[level_] &= waiting_[level_] - 1;
        if (level_ == 0) return child;
        enter(--level_, node_ = child);
      }
    }

   private:
    void enter(int level, std::int64_t node) {
      const int n = tree_->n_;
      const double* ends = nodes_ + (tree_->starts_[level] + node) * tree_->node_size();
      waiting_[level] = 0;
      for (int first = 0; first < kChildren; first += kWidth) {
        Mask meets = true;
        for (int j = 0; j < n; ++j) {
          const double* own = ends + 2 * kChildren * j + first;
          meets =
              meets && Lanes::load(own) <= box_[n + j] && Lanes::load(own + kChildren) >= box_[j];
        }
        waiting_[level] |= lane_bits(meets) << first;
      }
    }

    const BoxTree* tree_;
    const double* nodes_;
    std::vector<double> box_;
    std::array<unsigned, 24> waiting_{};  // at each level, the children still to visit
    std::int64_t node_ = 0;
    int level_ = 0;
  };

 private:
  struct Key {
    double place;
    std::int64_t box;
  };

  int levels() const { return static_cast<int>(starts_.size()) - 1; }
  std::int64_t node_size() const { return 2 * kChildren * n_; }

  /// Halves the keys along their widest axis, between blocks that each become a child.
  // NOLINTNEXTLINE(misc-no-recursion): as deep as the logarithm of the count
  void split(const double* boxes, std::span<Key> keys, std::int64_t block) const {
    constexpr std::int64_t kLong = 1 << 14, kSamples = 16;
    const auto count = std::ssize(keys);
    while (block >= count && block > 1) block /= kChildren;
    if (block == 1) return;
    if (count > kLong) checkpoint();
    const auto middle = [&](const Key& key, int j) {
      const double* box = boxes + key.box * 2 * n_;
      return is_nan(box[j]) ? 0 : 0.5 * box[j] + 0.5 * box[n_ + j];
    };
    // The mean distance between samples, which one stray box cannot sway for long.
    int widest = 0;
    double most = -1;
    for (int j = 0; j < n_; ++j) {
      double spread = 0;
      for (std::int64_t k = 0; k < kSamples; k += 2) {
        const std::int64_t i = k * count / (2 * kSamples);
        spread += abs(middle(keys[i], j) - middle(keys[count - 1 - i], j));
      }
      if (spread > most) widest = j;
      most = max(spread, most);
    }
    for (Key& key : keys) key.place = middle(key, widest);
    const std::int64_t half = (count + block - 1) / block / 2 * block;
    std::nth_element(keys.begin(), keys.begin() + half, keys.end(),
                     [](const Key& a, const Key& b) { return a.place < b.place; });
    split(boxes, keys.first(half), block);
    split(boxes, keys.subspan(half), block);
  }

  int n_;
  std::vector<std::int64_t> starts_;  // the first node of each level, from the leaves up
};

}  // namespace ellipsa
