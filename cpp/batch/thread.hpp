// Threads with a stack of known size.
//
// Kernels keep their matrices on the stack, up to a megabyte of them with the widest registers. A
// system or a user may give a thread far less.
#pragma once

#include <functional>
#include <memory>

namespace ellipsa {

/// Whether the calling thread's stack has room for any kernel. True if the system does not tell.
bool has_room_on_stack();

/// A thread that has such room. It is joined when it is destroyed.
class Thread {
 public:
  /// Throws std::system_error if the system has no more threads.
  explicit Thread(std::function<void()> work);
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread();

 private:
  struct Running;
  std::unique_ptr<Running> running_;
};

}  // namespace ellipsa
