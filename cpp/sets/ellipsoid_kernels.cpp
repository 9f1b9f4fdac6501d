// Making ellipsoids, and the questions that need no iteration beyond a decomposition.
#include "sets/arguments.hpp"

namespace ellipsa {
namespace {

// The origin only gives the dimension.
struct FromRadius : Kernel<"factor_ball", "origin(n), radius() -> factor(n,n)"> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) items.put(out<"factor">, read_length(items, in<"radius">) * identity(n));
  }
};

// One ball, in one call. In a batch the centers and the factors are each made once, and shared.
struct Ball : Kernel<"ball", "center(n), radius() -> ball:Ellipsoid(n)", kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      items.put(out<"ball.center">, items.vector(in<"center">, n));
      items.put(out<"ball.factor">, read_length(items, in<"radius">) * identity(n));
    }
  }
};

struct FromAxes : Kernel<"factor_axes", "semi_axes(n), rotation(n,n)=I -> factor(n,n)"> {
  static void run(auto& items, auto n) {
    const Tolerance tolerance(n, items.epsilon(in<"rotation">));
    while (items.next()) {
      const auto lengths = items.vector(in<"semi_axes">, n);
      for (int i = 0; i < n; ++i) items.fail(lengths[i] < 0.0, cause::kNegative, in<"semi_axes">);
      const auto directions = transpose(items.matrix(in<"rotation">, n, n));
      items.fail(!is_orthogonal(directions, tolerance), cause::kNotOrthogonal, in<"rotation">);
      put_factor(items, out<"factor">, standard_factor(transpose(scale_rows(lengths, directions))));
    }
  }
};

struct Shape : Kernel<"gram", "factor(n,n) -> shape(n,n)"> {
  static void run(auto& items, auto n) {
    while (items.next()) items.put(out<"shape">, gram(items.unchecked(in<"factor">, n, n)));
  }
};

struct PrincipalAxes : Kernel<"axes", "ellipsoid.factor(n,n) -> semi_axes(n), rotation(n,n)"> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto axes = principal_axes(items.matrix(in<"ellipsoid.factor">, n, n));
      items.fail(!axes.converged, cause::kUnconverged);
      items.put(out<"semi_axes">, axes.lengths);
      items.put(out<"rotation">, transpose(axes.directions));
    }
  }
};

struct Volume : Kernel<"volume", "ellipsoid.factor(n,n), log? -> volume()"> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto product = volume(items.matrix(in<"ellipsoid.factor">, n, n));
      items.put(out<"volume">, items.flag(option<"log">) ? product.logarithm() : product.value());
    }
  }
};

struct Bounds : Kernel<"bounds", "ellipsoid:Ellipsoid(n) -> lower(n), upper(n)", kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto reach = row_norms(E.factor);
      items.put(out<"lower">, E.center - reach);
      items.put(out<"upper">, E.center + reach);
    }
  }
};

struct Contains : Kernel<"contains", "ellipsoid:Ellipsoid(n), points(n) -> inside?()", kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      items.put_verdict(out<"inside">, contains(E, items.vector(in<"points">, n)));
    }
  }
};

const Declarations<FromRadius, Ball, FromAxes, Shape, PrincipalAxes, Volume, Bounds, Contains>
    kDeclarations;

}  // namespace
}  // namespace ellipsa
