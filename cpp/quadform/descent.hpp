// The inversion integral of a generalized chi-square with weights of both signs and a normal term.
//
// No one hyperbola serves here. Seen from the saddle, a term acts as a shift until the path has
// passed its branch point, so the side on which the integrand decays can change from one scale to
// the next. The path is therefore a polygon that follows the steepest descent, with a Gauss rule on
// each side. It takes one problem at a time, with the nodes on the lanes.
#pragma once

#include <optional>

#include "quadform/integrand.hpp"

namespace ellipsa {

/// The logarithm of the integral of exp(phi(s) - phi(c)) ds/(2 pi i length) up through a rough
/// saddle c > 0, at which the integrand must stand. Nothing if the tolerance is missed.
std::optional<double> descend(const Integrand& integrand, double length);

}  // namespace ellipsa
