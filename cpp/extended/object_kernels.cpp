// Making extended objects, and the questions about one object and one point.
#include "extended/arguments.hpp"
#include "extended/start.hpp"

namespace ellipsa::extended {
namespace {

constexpr auto kCopyMean = [](auto& items, auto n) {
  while (items.next()) {
    const auto mean = items.vector(0, n);
    items.fail(mean[kA] == 0.0 || mean[kB] == 0.0,
               "is an unbounded ellipse: a and b, its entries 2 and 3, must not be zero", 0);
    items.fail(!has_outline(mean), cause::kOutOfRange, 0);
    items.put(0, mean);
  }
};

void copy_alpha(Items<Lanes>& items) {
  while (items.next()) {
    const Lanes alpha = items.scalar(0);
    items.fail(alpha < 0.0 || alpha >= 1.0, cause::kNotBelowOne, 0);
    items.put(0, alpha);
  }
}

// An item that has failed before stays NaN, and is no error.
void outline(Items<Lanes>& items) {
  while (items.next()) {
    const Vector<Seen> mean = items.unchecked(0, Seen{}, One{});
    const Matrix<Plane> failed({}, {}, kNaN);
    items.put(0, select(all_finite(mean), shape_of(mean).factor(), failed));
  }
}

/// Writes a first state. If there is room for a velocity, input `input` is its covariance.
void put_start(Items<Lanes>& items, State<Small> state, int input) {
  if (state.mean.rows() > kSeen) {
    const Matrix<Plane> cov = items.matrix(input, Plane{}, Plane{});
    for (int i = 0; i < 2; ++i) std::copy_n(cov.row(i), 2, &state.cov(kVelocityX + i, kVelocityX));
  }
  put_state(items, 0, state);
}

void from_ellipsoid(Items<Lanes>& items) {
  while (items.next()) {
    const Ellipsoid<Plane> E = read_ellipsoid(items, 1, Plane{});
    items.fail(is_flat(E.factor), "is flat: an extended object needs an area", 1);
    const Matrix<Plane> center_cov =
        items.flag(0) ? items.matrix(3, Plane{}, Plane{}) : 0.25 * gram(E.factor);
    const Lanes size_variance = items.scalar(4);
    items.fail(size_variance < 0.0, cause::kNegative, 4);
    put_start(items, start(dimension(items, 0), E.center, E.factor, center_cov, size_variance), 5);
  }
}

struct Scan {
  Lanes count;
  Vector<Plane> mean;
  Lanes unit;             ///< a power of two that brings the points' spread, or the noise, near one
  Matrix<Plane> scatter;  ///< in that unit
};

/// Sums offsets from the first point, so that a far origin costs no digits.
Scan read_scan(Items<Lanes>& items, int input, int points, Lanes noise_size) {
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

void from_scan(Items<Lanes>& items) {
  while (items.next()) {
    const Matrix<Plane> noise = items.matrix(2, Plane{}, Plane{});
    const Scan scan = read_scan(items, 1, items.extent(1), max_abs(noise));
    const Spread spread = spread_of_sources(scan.scatter, scan.count, scan.unit * noise);
    const Lanes radius = items.scalar(3);
    items.fail(radius <= 0.0, cause::kNotPositive, 3);
    items.fail(!spread.found && !Mask(items.flag(0)),
               "cannot show a size, as its points are one and the same: pass a rough radius", 1);
    const Matrix<Plane> sources =
        select(spread.found, 1.0 / scan.unit * spread.factor, 0.5 * radius * identity(Plane{}));
    const Matrix<Plane> center_cov = 1.0 / scan.count * (gram(sources) + gram(noise));
    const Lanes size_variance = select(spread.found, spread.size_variance, kRoughSize);
    put_start(items,
              start(dimension(items, 0), scan.mean, 2.0 * sources, center_cov, size_variance), 4);
  }
}

/// The point in input 2, with the factor of its noise in input 3.
template <class T>
Point read_point(Items<T>& items) {
  const Point point = {read_pair(items, 2), read_square(items, 3)};
  items.fail(from_lanes<T>(!all_finite(point.z)), cause::kNotFinite, 2);
  items.fail(from_lanes<T>(!all_finite(point.noise)), cause::kNotFinite, 3);
  return point;
}

template <class D>
Real<D> read_and_update(Items<Real<D>>& items, State<D>& state) {
  const Point point = read_point(items);
  const Real<D> log_likelihood = update(state, point, read_model(items, 0, 4));
  items.fail(is_nan(log_likelihood), cause::kOutOfRange);
  return log_likelihood;
}

constexpr auto kUpdate = [](auto& items, auto n) {
  while (items.next()) {
    auto state = read_state(items, n);
    read_and_update(items, state);
    put_state(items, 0, state);
  }
};

void log_likelihood(Items<Lanes>& items) {
  while (items.next()) {
    State<Seen> state = read_state(items, Seen{});
    items.put(0, read_and_update(items, state));
  }
}

void gate(Items<Lanes>& items) {
  while (items.next()) {
    const State<Seen> state = read_state(items, Seen{});
    const Lanes distance2 = gate_distance2(state, read_point(items));
    items.fail(is_nan(distance2), cause::kOutOfRange);
    items.put_verdict(0, distance2 <= gate_threshold(items.scalar(4)));
  }
}

#define ELLIPSA_SIGHTING "object.mean(n), object.cov(n,n), z(d), noise_cov(d,d), "
#define ELLIPSA_SCALING "scaling.mean(), scaling.variance()"

// The input "size" only gives the number of states.
const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "extended_mean", "mean(n) -> copy(n)", kCopyMean);
  declare_on_lanes<copy_alpha>(registry, "extended_alpha", "alpha() -> copy()");
  declare_on_lanes<outline>(registry, "extended_outline", "mean(n), size(d) -> factor(d,d)");
  declare_on_lanes<from_ellipsoid>(
      registry, "extended_from_ellipsoid",
      "size(n), ellipsoid(d), ellipsoid.factor(d,d), center_cov(d,d), size_variance(), "
      "velocity_cov(d,d) -> mean(n), cov(n,n)");
  declare_on_lanes<from_scan>(
      registry, "extended_from_scan",
      "size(n), points(K,d), noise_cov(d,d), radius(), velocity_cov(d,d) -> mean(n), cov(n,n)");
  declare<5, 7>(registry, "extended_update",
                ELLIPSA_SIGHTING ELLIPSA_SCALING " -> mean(n), cov(n,n)", kUpdate);
  declare_on_lanes<log_likelihood>(registry, "extended_log_likelihood",
                                   ELLIPSA_SIGHTING ELLIPSA_SCALING " -> log_likelihood()");
  declare_on_lanes<gate>(registry, "extended_gate", ELLIPSA_SIGHTING "alpha() -> inside?()");
};

}  // namespace
}  // namespace ellipsa::extended
