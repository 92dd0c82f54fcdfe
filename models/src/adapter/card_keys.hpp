#pragma once

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <vector>

#include "r2b2/error.hpp"

namespace r2b2 {

/// An object in a configuration file. A key that holds null counts as missing.
class CardKeys {
 public:
  explicit CardKeys(const nlohmann::json& object) : object_(object) {}

  [[nodiscard]] const nlohmann::json* find(const char* key) const {
    return object_.is_object() && object_.contains(key) && !object_[key].is_null() ? &object_[key]
                                                                                   : nullptr;
  }

  template <class Value>
  [[nodiscard]] Value get(const char* key, Value otherwise) const {
    try {
      return find(key) != nullptr ? find(key)->get<Value>() : otherwise;
    } catch (const nlohmann::json::exception&) {
      throw InputError(fmt::format("'{}' can't be this JSON {}", key, find(key)->type_name()));
    }
  }

  /// One number, or a list.
  [[nodiscard]] std::vector<double> numbers(const char* key) const {
    return find(key) != nullptr && find(key)->is_number() ? std::vector{get(key, 0.0)}
                                                          : get(key, std::vector<double>());
  }

 private:
  const nlohmann::json& object_;
};

inline int side_from(double value, const char* key) {
  constexpr double kLongest = 1 << 13;
  if (!(value >= 1 && value <= kLongest)) {
    throw InputError(fmt::format("'{}' has {}, which is no size of an image", key, value));
  }
  return static_cast<int>(value);
}

}  // namespace r2b2
