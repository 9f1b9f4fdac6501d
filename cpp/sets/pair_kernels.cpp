// The pairs that meet among many ellipsoids: their boxes, a tree of those, and a search of it.
#include "sets/arguments.hpp"
#include "sets/box_tree.hpp"
#include "sets/overlap.hpp"

namespace ellipsa {
namespace {

struct Boxes : Kernel<"pair_boxes", "ellipsoid:Ellipsoid(n) -> box(2,n)", kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto [lower, upper] = loose_box(read_ellipsoid(items, in<"ellipsoid">, n));
      items.put({out<"box">, 0}, lower);
      items.put({out<"box">, 1}, upper);
    }
  }
};

struct TreeSize : Kernel<"pair_tree_size", "boxes(N,2,D) -> size()"> {
  static void run(Items<Lanes>& items) {
    const BoxTree tree(items.extent(axis<'N'>), items.extent(axis<'D'>));
    while (items.next()) items.put(out<"size">, Lanes(static_cast<double>(tree.size())));
  }
};

// One item, whose arrays are contiguous. `size` only gives the length of the nodes.
struct Tree : Kernel<"pair_tree", "boxes(N,2,D), size(S) -> order(N), nodes(S)"> {
  static void run(Items<Lanes>& items) {
    const int count = items.extent(axis<'N'>);
    while (items.next()) {
      BoxTree(count, items.extent(axis<'D'>))
          .build(items.contiguous(in<"boxes">),
                 {items.contiguous(out<"order">, 0), static_cast<std::size_t>(count)},
                 items.contiguous(out<"nodes">, 0));
    }
  }
};

// Counts the `others` beyond number `after` that each ellipsoid meets, and lists as many as there
// is `room` for. The tree has no batch.
struct Partners : Kernel<"pair_partners",
                         "ellipsoid:Ellipsoid(n), after(), others:Ellipsoid(N,n), order(N), "
                         "nodes(S), room(K) -> count(), found(K)",
                         kEllipsoid> {
  using Unrolled = Sizes<2, 3>;

  template <class D>
  static Ellipsoid<D> read_others(Items<Real<D>>& items, const Places& places, D n) {
    Ellipsoid<D> E = {Vector<D>(n), Matrix<D>(n, n)};
    for (int i = 0; i < n; ++i) {
      E.center[i] = items.entry_at(in<"others.center">, places, i);
      for (int j = 0; j < n; ++j)
        E.factor(i, j) = items.entry_at(in<"others.factor">, places, i, j);
    }
    return E;
  }

  /// Each lane walks the tree to its own next candidate, and then all are tested together.
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    constexpr int kTestsInPulse = 256;
    const BoxTree tree(items.extent(axis<'N'>), n);
    std::vector<BoxTree::Search> searches;
    while (items.next()) {
      const double* order = items.contiguous(in<"order">);
      searches.resize(kWidth, {tree, items.contiguous(in<"nodes">)});
      const Ellipsoid<D> E = read_ellipsoid(items, in<"ellipsoid">, n);
      const Box<D> box = loose_box(E);
      const Lanes after = items.entry(in<"after">);
      Mask open = to_lanes(items.live());
      for_each_lane(open, [&](int lane) {
        for (int j = 0; j < n; ++j) {
          searches[lane].box()[j] = Lanes(box.lower[j])[lane];
          searches[lane].box()[n + j] = Lanes(box.upper[j])[lane];
        }
        searches[lane].start();
      });
      Places places{}, counts{};
      for (int tests = 1;; ++tests) {
        for_each_lane(open, [&](int lane) {
          std::int64_t leaf = searches[lane].next();
          while (leaf >= 0 && order[leaf] <= after[lane]) leaf = searches[lane].next();
          if (leaf >= 0) places[lane] = static_cast<int>(order[leaf]);
          if (leaf < 0) open = open && !only_lane(lane);
        });
        if (!any(open)) break;
        const Truth<D> meet =
            intersects(E, read_others(items, places, n), from_lanes<Real<D>>(open));
        for_each_lane(open && to_lanes(meet), [&](int lane) {
          if (counts[lane] < items.extent(axis<'K'>)) {
            items.contiguous(out<"found">, lane)[counts[lane]] = places[lane];
          }
          ++counts[lane];
        });
        if (tests % kTestsInPulse == 0 && !items.pulse()) return;
      }
      Lanes count = 0.0;
      for (int lane = 0; lane < kWidth; ++lane) count.set(lane, counts[lane]);
      items.put(out<"count">, from_lanes<Real<D>>(count));
    }
  }
};

const Declarations<Boxes, TreeSize, Tree, Partners> kDeclarations;

}  // namespace
}  // namespace ellipsa
