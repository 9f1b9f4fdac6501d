#include "batch/thread.hpp"

#include <cstdint>
#include <system_error>
#include <utility>

#if defined(__linux__) || defined(__APPLE__)
#include <pthread.h>

namespace ellipsa {
namespace {

constexpr std::size_t kNeeded = std::size_t{2} << 20, kGiven = std::size_t{8} << 20;

/// The lowest address of the calling thread's stack, or zero.
std::uintptr_t find_stack_end() {
#ifdef __APPLE__
  const pthread_t self = pthread_self();
  return reinterpret_cast<std::uintptr_t>(pthread_get_stackaddr_np(self)) -
         pthread_get_stacksize_np(self);
#else
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return 0;
  void* end = nullptr;
  std::size_t size = 0;
  pthread_attr_getstack(&attributes, &end, &size);
  pthread_attr_destroy(&attributes);
  return reinterpret_cast<std::uintptr_t>(end);
#endif
}

}  // namespace

bool has_room_on_stack() {
  thread_local const std::uintptr_t end = find_stack_end();
  return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) - end >= kNeeded;
}

struct Thread::Running {
  std::function<void()> work;
  pthread_t handle{};
};

Thread::Thread(std::function<void()> work) : running_(new Running{std::move(work)}) {
  const auto start = [](void* running) -> void* {
    static_cast<Running*>(running)->work();
    return nullptr;
  };
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kGiven);
  const int error = pthread_create(&running_->handle, &attributes, start, running_.get());
  pthread_attr_destroy(&attributes);
  if (error != 0) throw std::system_error(error, std::generic_category(), "cannot start a thread");
}

Thread::~Thread() { pthread_join(running_->handle, nullptr); }

}  // namespace ellipsa

#else  // Windows gives every thread the megabytes that python.exe asks for.
#include <thread>

namespace ellipsa {

bool has_room_on_stack() { return true; }

struct Thread::Running {
  std::thread thread;
};

Thread::Thread(std::function<void()> work) : running_(new Running{std::thread(std::move(work))}) {}

Thread::~Thread() { running_->thread.join(); }

}  // namespace ellipsa
#endif
