#include "batch/cursor.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <utility>

#include "batch/job.hpp"
#include "linalg/checkpoint.hpp"

namespace ellipsa {
namespace {

/// Asks for a group further on. Its address may lie beyond the array, which a prefetch forgives.
void prefetch(const char* group, std::ptrdiff_t bytes) {
  constexpr std::ptrdiff_t kLine = 64, kGroupsAhead = 3, kMostBytes = 2048;
  if (bytes > kMostBytes) return;
  const auto first = reinterpret_cast<std::uintptr_t>(group) + kGroupsAhead * bytes;
  for (std::ptrdiff_t line = 0; line < bytes; line += kLine) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch(reinterpret_cast<const void*>(first + line));
  }
}

}  // namespace

const Plan& plan_of(const Job& job) { return job.plan(); }

Cursor::Cursor(Job& job, int width)
    : job_(job), plan_(job.plan()), width_(width), index_(plan_.loop.size()) {
  outer_checkpoint_ = std::exchange(on_checkpoint, [this] {
    if (!pulse()) throw Abandoned();
  });
}

Cursor::~Cursor() { on_checkpoint = std::move(outer_checkpoint_); }

bool Cursor::next() {
  if (failed_ != 0) {
    if (!job_.keeps_going()) {
      job_.report(failure_);
      return false;
    }
    for (; failed_ != 0; failed_ &= failed_ - 1) blank(first_ + std::countr_zero(failed_));
  }
  first_ += count_;
  if (job_.abandoned()) return false;
  if (first_ == chunk_end_) {
    const Chunk chunk = job_.claim(width_);
    if (chunk.begin == chunk.end) return false;
    first_ = chunk.begin;
    chunk_end_ = chunk.end;
    seek(first_);
  }
  count_ = static_cast<int>(std::min<std::int64_t>(width_, chunk_end_ - first_));
  locate_group();
  return true;
}

bool Cursor::pulse(int steps) { return job_.pulse(std::int64_t{steps} * count_, width_); }

void Cursor::record(unsigned lanes, Cause cause, int input) {
  lanes &= (1U << count_) - 1;
  if (std::countr_zero(lanes) < std::countr_zero(failed_)) {
    failure_ = {first_ + std::countr_zero(lanes), cause, input};
  }
  failed_ |= lanes;
}

void Cursor::fail_late(std::int64_t item, Cause cause) {
  if (job_.keeps_going()) {
    blank(item);
  } else {
    job_.report({item, cause, kWholeItem});
  }
}

void Cursor::blank(std::int64_t item) {
  for (int i = 0; i < plan_.output_count; ++i) {
    const auto& [data, entries, is_verdict] = plan_.outputs[i];
    if (data == nullptr) continue;
    if (is_verdict) {
      std::fill_n(data + item * entries, entries, 0);
    } else {
      std::fill_n(reinterpret_cast<double*>(data) + item * entries, entries,
                  std::numeric_limits<double>::quiet_NaN());
    }
  }
}

void Cursor::seek(std::int64_t item) {
  for (int i = 0; i < plan_.input_count; ++i) position_[i] = plan_.inputs[i].data;
  for (std::size_t axis = 0; axis < index_.size(); ++axis) {
    const auto& [length, strides] = plan_.loop[axis];
    index_[axis] = item % length;
    item /= length;
    for (int i = 0; i < plan_.input_count; ++i) position_[i] += index_[axis] * strides[i];
  }
}

// `steps` goes no further than the end of the innermost axis.
void Cursor::advance(std::int64_t steps) {
  for (std::size_t axis = 0; axis < index_.size(); ++axis, steps = 1) {
    const auto& [length, strides] = plan_.loop[axis];
    const bool wraps = index_[axis] + steps == length;
    if (wraps) steps -= length;
    index_[axis] += steps;
    for (int i = 0; i < plan_.input_count; ++i) position_[i] += steps * strides[i];
    if (!wraps) return;
  }
}

void Cursor::locate_group() {
  const LoopAxis& inner = plan_.loop[0];
  if (index_[0] + width_ <= inner.length) {
    const bool wraps = index_[0] + width_ == inner.length;
    for (int i = 0; i < plan_.input_count; ++i) {
      Source& source = sources_[i];
      const bool uniform = inner.strides[i] == 0 || width_ == 1;
      const char* at = position_[i];
      if (!wraps) position_[i] = at + width_ * inner.strides[i];
      source.repeats = uniform && source.uniform && source.at[0] == at;
      source.uniform = uniform;
      if (source.repeats) continue;
      const std::ptrdiff_t stride = inner.strides[i];
      if (width_ == kMostLanes) {  // unrolled
        for (int lane = 0; lane < kMostLanes; ++lane) source.at[lane] = at + lane * stride;
      } else {
        for (int lane = 0; lane < width_; ++lane) source.at[lane] = at + lane * stride;
      }
      prefetch(at, width_ * stride);
    }
    if (wraps) return advance(width_);
    index_[0] += width_;
    return;
  }
  for (int lane = 0; lane < width_; ++lane) {
    for (int i = 0; i < plan_.input_count; ++i) {
      Source& source = sources_[i];
      source.at[lane] = lane < count_ ? position_[i] : source.at[lane - 1];
      source.uniform = lane == 0 || (source.uniform && source.at[lane] == source.at[0]);
      source.repeats = false;
    }
    if (lane < count_) advance(1);
  }
}

}  // namespace ellipsa
