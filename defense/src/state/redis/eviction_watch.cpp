#include "state/redis/eviction_watch.hpp"

#include <fmt/core.h>

#include <bit>
#include <utility>

#include "data/support/text.hpp"

namespace r2b2 {
namespace {

/// From INFO's lines of NAME:VALUE. Empty if there is none.
std::string field_in(const std::string& info, const std::string& name) {
  const std::size_t line = info.find("\n" + name + ":");
  const std::size_t start = line + name.size() + 2;
  return line == std::string::npos ? "" : info.substr(start, info.find('\r', start) - start);
}

std::uint64_t number_in(const std::string& info, const std::string& name) {
  return std::strtoull(field_in(info, name).c_str(), nullptr, 10);
}

}  // namespace

void EvictionWatch::begin() {
  std::string warning;
  try {
    const std::string memory = client_.info();
    const std::string policy = field_in(memory, "maxmemory_policy");
    const std::uint64_t most = number_in(memory, "maxmemory");
    // Redis also needs room for its own tables and for its clients' buffers.
    const std::uint64_t wanted = 2 * bytes_of_tracks_;
    if (most > 0 && (policy != "noeviction" || most < wanted)) {
      warning = fmt::format(
          "warning: Redis has a maxmemory of {} MiB and the policy {}, so it may drop or refuse "
          "tracks. Give it noeviction and at least {} MiB.",
          most >> 20U, printable(policy), (wanted + (1U << 20U) - 1) >> 20U);
    }
    may_ask_ = true;
    look();
  } catch (const RedisError& error) {
    if (error.kind() != RedisError::Kind::kRefused) {
      throw;
    }
    may_ask_ = false;
    warning = fmt::format("warning: Redis refuses INFO, so its evictions go unnoticed: {}",
                          printable(error.what()));
  }
  if (warning != std::exchange(last_warning_, warning) && !warning.empty()) {
    log_(warning);
  }
}

void EvictionWatch::look() {
  if (!may_ask_) {
    return;
  }
  const std::string info = client_.info();
  const std::uint64_t count = number_in(info, "evicted_keys");
  if (const std::string run = field_in(info, "run_id"); run != std::exchange(run_, run)) {
    seen_.reset();  // Another server has another count.
  }
  const std::uint64_t last = seen_.value_or(count);
  seen_ = count;
  // A lower count has been reset by an operator.
  const std::uint64_t before = evicted_.fetch_add(count >= last ? count - last : count);
  if (std::bit_width(before) != std::bit_width(evicted_.load())) {
    log_(fmt::format(
        "warning: Redis has evicted {} so far, so replicas may disagree on tracks. Give it more "
        "memory, and the policy noeviction.",
        counted(evicted_.load(), "key")));
  }
}

}  // namespace r2b2
