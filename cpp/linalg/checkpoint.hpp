// A way out of one large problem, so that Ctrl-C need not wait for it.
#pragma once

#include <functional>

namespace ellipsa {

/// Set by the batch layer for the thread that it runs on. It throws if the call is abandoned.
inline thread_local std::function<void()> on_checkpoint;

inline void checkpoint() {
  if (on_checkpoint) on_checkpoint();
}

/// Call this in each outer step of a loop whose steps cost about `size` squared.
template <class Size>
inline void checkpoint(Size size) {
  constexpr int kWorthAsking = 100;
  if constexpr (!requires { requires Size::kCapacity > 0; }) {  // else it is small
    if (size >= kWorthAsking) checkpoint();
  }
}

}  // namespace ellipsa
