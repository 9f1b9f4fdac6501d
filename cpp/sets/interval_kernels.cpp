// Intervals and strips.
#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "simd/elementary.hpp"

namespace ellipsa {
namespace {

constexpr Text kInterval = "Interval = lower(), upper(), midpoint(), radius();";

/// The least double that is not below a + b.
Lanes add_up(Lanes a, Lanes b) {
  const auto [sum, error] = two_sum(a, b);
  const Lanes next =
      select(sum < 0.0, Lanes::from_bits(sum.bits() - 1), Lanes::from_bits(sum.bits() + 1));
  return select(error > 0.0, next, sum);
}

void put_interval(Items<Lanes>& items, OutValue<kInterval> to, Lanes lower, Lanes upper,
                  Lanes midpoint, Lanes radius) {
  items.fail(!is_finite(lower) || !is_finite(upper) || !is_finite(radius), cause::kOutOfRange);
  items.put(to / "lower", lower);
  items.put(to / "upper", upper);
  items.put(to / "midpoint", midpoint);
  items.put(to / "radius", radius);
}

struct FromEnds : Kernel<"interval", "lower(), upper() -> interval:Interval()", kInterval> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Lanes lower = items.scalar(in<"lower">), upper = items.scalar(in<"upper">);
      items.fail(lower > upper, "is greater than upper", in<"lower">);
      const Lanes midpoint = clamp(mul_add(0.5, lower, 0.5 * upper), lower, upper);
      const Lanes radius = max(add_up(upper, -midpoint), add_up(midpoint, -lower));
      put_interval(items, out<"interval">, lower, upper, midpoint, radius);
    }
  }
};

struct FromMidpoint
    : Kernel<"interval_from_midpoint", "midpoint(), radius() -> interval:Interval()", kInterval> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Lanes midpoint = items.scalar(in<"midpoint">);
      const Lanes radius = read_nonnegative(items, in<"radius">);
      const Lanes lower = 0.0 - add_up(radius, -midpoint), upper = add_up(midpoint, radius);
      put_interval(items, out<"interval">, lower, upper, midpoint, radius);
    }
  }
};

// The rows only give the number of strips.
struct CopyStrips
    : Kernel<"copy_strips",
             "rows(K,n), bounds(K|1), values(K|1)=0, positive? -> values(K), bounds(K)"> {
  static void run(Items<Lanes>& items) {
    const auto read =
        items.flag(option<"positive">) ? read_positive<Lanes> : read_nonnegative<Lanes>;
    while (items.next()) {
      for (int k = 0; k < items.extent(axis<'K'>); ++k) {
        items.put({out<"bounds">, k}, read(items, {in<"bounds">, k}));
        items.put({out<"values">, k}, items.scalar({in<"values">, k}));
      }
    }
  }
};

const Declarations<FromEnds, FromMidpoint, CopyStrips> kDeclarations;

}  // namespace
}  // namespace ellipsa
