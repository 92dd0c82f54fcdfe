#pragma once

#include <stdexcept>

namespace r2b2 {

/// Something that the user gave is wrong. The message names the cause, and the remedy if known.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A model that loaded well failed on a query: it threw, returned NaN or could not be reached.
class ModelError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A run stopped because its caller asked it to. What had finished is saved.
class Interrupted : public std::runtime_error {
 public:
  Interrupted() : std::runtime_error("interrupted") {}
};

}  // namespace r2b2
