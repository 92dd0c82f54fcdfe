#pragma once

#include <string>
#include <vector>

namespace r2b2 {

inline constexpr int kMaxClasses = 1'000'000;

/// "0", "1", ... up to the highest label. Throws InputError for a label that is no class number.
std::vector<std::string> numbered_classes(const std::vector<int>& labels,
                                          const std::string& source);

}  // namespace r2b2
