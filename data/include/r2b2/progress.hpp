#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "r2b2/error.hpp"

namespace r2b2 {

/// How long work keeps its caller informed. Each member may be left empty.
struct Monitor {
  /// `done` of `total` steps of a stage are finished. Called from one thread at a time.
  std::function<void(std::string_view stage, std::int64_t done, std::int64_t total)> on_progress;
  std::function<void(const std::string& message)> on_message;
  /// Asked often, from any thread. Once it is true, the work throws Interrupted.
  std::function<bool()> should_stop;

  void progress(std::string_view stage, std::int64_t done, std::int64_t total) const {
    if (on_progress) {
      on_progress(stage, done, total);
    }
  }
  void message(const std::string& text) const {
    if (on_message) {
      on_message(text);
    }
  }
  void check_stop() const {
    if (should_stop && should_stop()) {
      throw Interrupted();
    }
  }
};

}  // namespace r2b2
