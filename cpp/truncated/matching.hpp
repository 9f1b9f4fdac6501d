// The law of greatest entropy on the unit ball with a given mean and covariance.
#pragma once

#include "truncated/law.hpp"

namespace ellipsa {

/// 1 - E|u|^2 under the parent Gaussian. A law with its moments exists just where this is positive.
template <class D>
Real<D> room_for_moments(const BallLaw<D>& ball) {
  Real<D> room = 1.0;
  for (int i = 0; i < ball.a.rows(); ++i) room -= 1.0 / ball.a[i] + square(ball.b[i] / ball.a[i]);
  return room;
}

/// Replaces a law, which has no pinned coordinate, by the one that has the moments of its parent.
/// The new coordinates are `rotation`, which comes in as the identity, times the old. Returns
/// whether it met its tolerance.
bool match_parent(BallSum& sum, BallLaw<Large>& law, Matrix<Large>& rotation);

/// The same for each `active` lane of a law. The lanes take turns, since the node sums that are
/// nearly all of the work run their lanes over nodes.
template <class D>
[[gnu::noinline]] Truth<D> match_parent(BallSum& sum, Law<D>& law, Truth<D> active) {
  const D n = law.dim();
  Real<D> matched = 0.0;
  for_each_lane(to_lanes(active && room_for_moments(law.ball) > 0.0), [&](int lane) {
    Large rank{0};
    while (rank < n && lane_of(law.ball.a[rank], lane) < kInf) ++rank.size;
    BallLaw<Large> ball = {Vector<Large>(rank), Vector<Large>(rank)};
    Matrix<Large> rotation = identity(rank), turn(rank, Large{n});
    for (int i = 0; i < rank; ++i) {
      ball.a[i] = lane_of(law.ball.a[i], lane);
      ball.b[i] = lane_of(law.ball.b[i], lane);
      for (int j = 0; j < n; ++j) turn(i, j) = lane_of(law.turn(i, j), lane);
    }
    if (rank > 0 && !match_parent(sum, ball, rotation)) return;
    set_lane(matched, lane, 1);
    turn = rotation * turn;
    for (int i = 0; i < rank; ++i) {
      set_lane(law.ball.a[i], lane, ball.a[i]);
      set_lane(law.ball.b[i], lane, ball.b[i]);
      for (int j = 0; j < n; ++j) set_lane(law.turn(i, j), lane, turn(i, j));
    }
  });
  return matched > 0.0;
}

}  // namespace ellipsa
