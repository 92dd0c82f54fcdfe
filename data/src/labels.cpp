#include "data/src/labels.hpp"

#include <fmt/core.h>

#include "r2b2/error.hpp"

namespace r2b2 {

std::vector<std::string> numbered_classes(const std::vector<int>& labels,
                                          const std::string& source) {
  std::vector<std::string> names;
  for (const int label : labels) {
    if (label < 0 || label >= kMaxClasses) {
      throw InputError(fmt::format("{} holds the label {}, but classes are numbered from 0 to {}",
                                   source, label, kMaxClasses - 1));
    }
    while (std::ssize(names) <= label) {
      names.push_back(std::to_string(names.size()));
    }
  }
  return names;
}

}  // namespace r2b2
