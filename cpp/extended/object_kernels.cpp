// Making extended objects, and the questions about one object and one point.
#include "extended/arguments.hpp"
#include "extended/start.hpp"

namespace ellipsa::extended {
namespace {

struct CopyMean : Kernel<"extended_mean", "mean(n) -> copy(n)"> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto mean = items.vector(in<"mean">, n);
      items.fail(mean[kA] == 0.0 || mean[kB] == 0.0,
                 "is an unbounded ellipse: a and b, its entries 2 and 3, must not be zero",
                 in<"mean">);
      items.fail(!has_outline(mean), cause::kOutOfRange, in<"mean">);
      items.put(out<"copy">, mean);
    }
  }
};

// An item that has failed before stays NaN, and is no error.
struct Outline : Kernel<"extended_outline", "object.mean(n) -> factor(2,2)"> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Vector<Seen> mean = items.unchecked(in<"object.mean">, Seen{}, One{});
      const Matrix<Plane> failed({}, {}, kNaN);
      items.put(out<"factor">, select(all_finite(mean), shape_of(mean).factor(), failed));
    }
  }
};

/// The start of the signatures that make a first state. The origin only gives the number of states.
constexpr Text kStart = "origin(n), velocity_cov(2,2)=0";

struct Starter : Names<kStart> {
  static void put(Items<Lanes>& items, Extension /*of*/, OutValue<kObject> to, State<Small> state) {
    if (items.has(in<"velocity_cov">)) {
      const Matrix<Plane> cov = items.matrix(in<"velocity_cov">, Plane{}, Plane{});
      for (int i = 0; i < 2; ++i)
        std::copy_n(cov.row(i), 2, &state.cov(kVelocityX + i, kVelocityX));
    }
    put_state(items, to, state);
  }
};

struct FromEllipsoid : Kernel<"extended_from_ellipsoid",
                              kStart +
                                  ", ellipsoid:Ellipsoid(2), center_cov(2,2)=0, "
                                  "size_variance() -> object:ExtendedObject(n)",
                              kEllipsoid, kObject> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Ellipsoid<Plane> E = read_ellipsoid(items, in<"ellipsoid">, Plane{});
      items.fail(is_flat(E.factor), "is flat: an extended object needs an area",
                 in<"ellipsoid.factor">);
      const Matrix<Plane> center_cov = items.has(in<"center_cov">)
                                           ? items.matrix(in<"center_cov">, Plane{}, Plane{})
                                           : 0.25 * gram(E.factor);
      const Lanes size_variance = read_nonnegative(items, in<"size_variance">);
      Starter::put(
          items, signature, out<"object">,
          start(items.dimension(axis<'n'>), E.center, E.factor, center_cov, size_variance));
    }
  }
};

struct Scan {
  Lanes count;
  Vector<Plane> mean;
  Lanes unit;             ///< a power of two that brings the points' spread, or the noise, near one
  Matrix<Plane> scatter;  ///< in that unit
};

/// Sums offsets from the first point, so that a far origin costs no digits.
Scan read_scan(Items<Lanes>& items, In input, int points, Lanes noise_size) {
  const Vector<Plane> zero = pair(0.0, 0.0);
  Vector<Plane> origin = zero, sum = zero;
  Lanes count = 0.0, size = noise_size;
  for (int k = 0; k < points; ++k) {
    const Vector<Plane> z = read_pair(items, {input, k});
    const Mask present = all_finite(z);
    items.fail(!present && !(is_nan(z[0]) && is_nan(z[1])),
               "is not finite: a point must be finite, or NaN in both coordinates if it is padding",
               input);
    origin = select(present && count == 0.0, z, origin);
    const Vector<Plane> offset = select(present, z - origin, zero);
    count += select(present, 1.0, 0.0);
    sum = sum + offset;
    size = max(size, max_abs(offset));
  }
  items.fail(count == 0.0, "holds no point", input);
  const Vector<Plane> shift = 1.0 / count * sum;
  Scan scan = {count, origin + shift, inverse_power_of_two(size), {{}, {}, 0.0}};
  for (int k = 0; k < points; ++k) {
    const Vector<Plane> z = read_pair(items, {input, k});
    scan.scatter =
        scan.scatter + gram(select(all_finite(z), scan.unit * (z - origin - shift), zero));
  }
  return scan;
}

struct FromScan : Kernel<"extended_from_scan",
                         kStart +
                             ", points(K,2), noise_cov(2,2), radius()=1"
                             " -> object:ExtendedObject(n)",
                         kObject> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Matrix<Plane> noise = items.matrix(in<"noise_cov">, Plane{}, Plane{});
      const Scan scan = read_scan(items, in<"points">, items.extent(axis<'K'>), max_abs(noise));
      const SourceSpread spread = spread_of_sources(scan.scatter, scan.count, scan.unit * noise);
      const Lanes radius = read_positive(items, in<"radius">);
      items.fail(!spread.found && !items.has(in<"radius">),
                 "cannot show a size, as its points are one and the same: pass a rough radius",
                 in<"points">);
      const Matrix<Plane> sources =
          select(spread.found, 1.0 / scan.unit * spread.factor, 0.5 * radius * identity(Plane{}));
      const Matrix<Plane> center_cov = 1.0 / scan.count * (gram(sources) + gram(noise));
      const Lanes size_variance = select(spread.found, spread.size_variance, kRoughSize);
      Starter::put(
          items, signature, out<"object">,
          start(items.dimension(axis<'n'>), scan.mean, 2.0 * sources, center_cov, size_variance));
    }
  }
};

/// An object and one point, whose noise comes as a factor.
constexpr Text kSighting = "object:ExtendedObject(n), z(2), noise_cov(2,2)";
constexpr auto kModelled =
    kSighting + ", scaling_mean()=0, scaling_variance()=0, sensor(2)=0, clutter()=0, model";

struct PointReader : Names<kSighting, kObject> {
  template <class T>
  static Point read(Items<T>& items, Extension /*of*/) {
    const Point point = {read_pair(items, in<"z">), read_square(items, in<"noise_cov">)};
    items.fail(from_lanes<T>(!all_finite(point.z)), cause::kNotFinite, in<"z">);
    items.fail(from_lanes<T>(!all_finite(point.noise)), cause::kNotFinite, in<"noise_cov">);
    return point;
  }
};

struct Updater : Names<kModelled, kObject> {
  /// Returns the log-likelihood of the point.
  template <class D>
  static Real<D> apply(Items<Real<D>>& items, Extension /*of*/, State<D>& state) {
    using T = Real<D>;
    Point point = PointReader::read(items, signature);
    point.sensor = read_pair(items, in<"sensor">);
    items.fail(from_lanes<T>(!all_finite(point.sensor)), cause::kNotFinite, in<"sensor">);
    point.clutter = read_nonnegative(items, in<"clutter">);
    const Model model =
        read_model(items, option<"model">, in<"scaling_mean">, in<"scaling_variance">);
    const T log_likelihood = update(state, point, model);
    items.fail(is_nan(log_likelihood), cause::kOutOfRange);
    return log_likelihood;
  }
};

struct Update : Kernel<"extended_update", kModelled + " -> object:ExtendedObject(n)", kObject> {
  using Unrolled = Sizes<5, 7>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      auto state = read_state(items, in<"object">, n);
      Updater::apply(items, signature, state);
      put_state(items, out<"object">, state);
    }
  }
};

struct Likelihood : Kernel<"extended_log_likelihood", kModelled + " -> log_likelihood()", kObject> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      State<Seen> state = read_state(items, in<"object">, Seen{});
      items.put(out<"log_likelihood">, Updater::apply(items, signature, state));
    }
  }
};

struct PointGate : Kernel<"extended_gate", kSighting + ", alpha() -> inside?()", kObject> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const State<Seen> state = read_state(items, in<"object">, Seen{});
      const Lanes distance2 = gate_distance2(state, PointReader::read(items, signature));
      items.fail(is_nan(distance2), cause::kOutOfRange);
      items.put_verdict(out<"inside">,
                        distance2 <= gate_threshold(read_below_one(items, in<"alpha">)));
    }
  }
};

const Declarations<CopyMean, Outline, FromEllipsoid, FromScan, Update, Likelihood, PointGate>
    kDeclarations;

}  // namespace
}  // namespace ellipsa::extended
