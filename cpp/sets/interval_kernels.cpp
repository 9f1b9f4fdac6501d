// Intervals, and checked copies of the coefficients of a model.
#include "batch/declare.hpp"

namespace ellipsa {
namespace {

/// The least double that is not below a + b.
Lanes add_up(Lanes a, Lanes b) {
  const auto [sum, error] = two_sum(a, b);
  const Lanes next =
      select(sum < 0.0, Lanes::from_bits(sum.bits() - 1), Lanes::from_bits(sum.bits() + 1));
  return select(error > 0.0, next, sum);
}

void put_interval(Items<Lanes>& items, Lanes lower, Lanes upper, Lanes midpoint, Lanes radius) {
  items.fail(!is_finite(lower) || !is_finite(upper) || !is_finite(radius), cause::kOutOfRange);
  items.put(0, lower);
  items.put(1, upper);
  items.put(2, midpoint);
  items.put(3, radius);
}

void from_ends(Items<Lanes>& items) {
  while (items.next()) {
    const Lanes lower = items.scalar(0), upper = items.scalar(1);
    items.fail(lower > upper, "is greater than upper", 0);
    const Lanes midpoint = clamp(mul_add(0.5, lower, 0.5 * upper), lower, upper);
    const Lanes radius = max(add_up(upper, -midpoint), add_up(midpoint, -lower));
    put_interval(items, lower, upper, midpoint, radius);
  }
}

void from_midpoint(Items<Lanes>& items) {
  while (items.next()) {
    const Lanes midpoint = items.scalar(0), radius = items.scalar(1);
    items.fail(radius < 0.0, cause::kNegative, 1);
    const Lanes lower = 0.0 - add_up(radius, -midpoint);
    put_interval(items, lower, add_up(midpoint, radius), midpoint, radius);
  }
}

Many<Lanes> length(const Cursor& items, int id) { return {items.extent(id)}; }

void copy_table(Items<Lanes>& items) {
  while (items.next()) items.put(0, items.matrix(0, length(items, 0), length(items, 1)));
}

void copy_tables(Items<Lanes>& items) {
  while (items.next()) {
    for (int k = 0; k < items.extent(0); ++k) {
      items.put({0, k}, items.matrix({0, k}, length(items, 1), length(items, 2)));
    }
  }
}

// Option 0 says whether a bound must be positive.
void copy_bounds(Items<Lanes>& items) {
  while (items.next()) {
    for (int k = 0; k < items.extent(0); ++k) {
      const Lanes bound = items.scalar({1, k});
      if (items.flag(0)) items.fail(bound <= 0.0, cause::kNotPositive, 1);
      items.fail(bound < 0.0, cause::kNegative, 1);
      items.put({0, k}, items.scalar({2, k}));
      items.put({1, k}, bound);
    }
  }
}

const Declarations kDeclarations = [](Registry& registry) {
  declare_on_lanes<from_ends>(registry, "interval",
                              "lower(), upper() -> lower(), upper(), midpoint(), radius()");
  declare_on_lanes<from_midpoint>(registry, "interval_from_midpoint",
                                  "midpoint(), radius() -> lower(), upper(), midpoint(), radius()");
  declare_on_lanes<copy_table>(registry, "copy_table", "table(R,C) -> copy(R,C)");
  declare_on_lanes<copy_tables>(registry, "copy_tables", "tables(K,R,C) -> copy(K,R,C)");
  declare_on_lanes<copy_bounds>(registry, "copy_strips",
                                "rows(K,n), bounds(K|1), values(K|1) -> values(K), bounds(K)");
};

}  // namespace
}  // namespace ellipsa
