// Ordinary problems with weights of both signs, along the hyperbola.
//
// The problem is reflected so that x >= 0, and the path bends to the right, where exp(-s x) falls.
// The positive terms are the hyperbola's own. The negative ones have their poles on the left, so
// their factors are bounded along it. Nothing bounds the whole integrand in the rule's strip, as it
// does for weights of one sign: so only mild problems come here, and each sum must show that it has
// converged without cancelling.
#pragma once

#include <vector>

#include "quadform/hyperbola.hpp"
#include "quadform/terms.hpp"

namespace ellipsa {

class TwoSided final : Sampler {
 public:
  struct Answer {
    Tail tail;  ///< its `slope` is the density over the tail, without the factor x
    Mask found;
  };

  /// For terms of both signs, with no normal part. What is not `found` needs the other route.
  Answer at(Lanes x, Terms terms, Mask active);
  /// The x at which that tail has the probability q. A lane that is not `converged` needs it too.
  Outcome quantile(Lanes q, bool upper, Terms terms, Mask active);

 private:
  /// Sets the members below, and returns the lanes that are ordinary.
  Mask place(Lanes x, Terms terms);
  /// Returns where c_ is near the saddle.
  Mask find_saddle(Mask active);
  void take(Samples& samples) override;

  std::vector<Term> terms_;     // reflected and scaled
  std::vector<Pole> negative_;  // with A <= 0
  Lanes x_, scale_, mean_, sd_, c_, curvature_, size_;
  Mask reflected_, upper_;
  Crossing crossing_;
  Hyperbola path_;
  int lane_ = 0;
};

}  // namespace ellipsa
