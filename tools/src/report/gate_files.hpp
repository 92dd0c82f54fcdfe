#pragma once

#include <filesystem>

#include "data/support/settings.hpp"
#include "evaluate/gate.hpp"

namespace r2b2 {

/// Where a gate's result goes, for a CI system. An empty path is not written.
struct GateFiles {
  std::filesystem::path junit;
  std::filesystem::path markdown;

  /// Throws InputError if a file can't be written, or is asked for without a gate. In that case the
  /// message tells the user to add `flags`.
  void require_usable(bool has_gate, const std::string& flags) const;
  void write(const Gate& gate) const;
};

void describe(Settings& settings, GateFiles& files);

}  // namespace r2b2
