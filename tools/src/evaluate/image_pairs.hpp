#pragma once

#include "runs/evaluation_record.hpp"

namespace r2b2 {

/// One image that two runs have, by its place in each plan.
struct ImagePair {
  std::size_t before = 0;
  std::size_t after = 0;
};

/// In the order of the later run. Throws InputError, with the cause, unless both runs had the same
/// threat, and mostly the same images.
std::vector<ImagePair> pair_images(const EvaluationRecord& before, const EvaluationRecord& after);

[[noreturn]] void refuse_comparison(const EvaluationRecord& before, const EvaluationRecord& after,
                                    const std::string& cause);

}  // namespace r2b2
