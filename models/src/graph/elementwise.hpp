#pragma once

#include <limits>

// Loops over `count` activations, in the widest vectors of the processor.
namespace r2b2::elementwise {

/// The floor of a ReLU is 0.
inline constexpr float kNoFloor = -std::numeric_limits<float>::infinity();

/// sums = max(a + b, floor). NaN stays, and `sums` may be `a`.
void add(const float* a, const float* b, float floor, float* sums, int count);

/// passed = slopes, but 0 where a result was clamped to the floor or the ceiling. `passed` may be
/// `slopes`.
void pass_between(const float* results, float floor, float ceiling, const float* slopes,
                  float* passed, int count);

/// largest = max(largest, values). NaN stays.
void keep_larger(const float* values, float* largest, int count);

/// Where a value equals the largest, its unclaimed slope is added to `slopes`, and becomes 0.
void claim_where_largest(const float* values, const float* largest, float* unclaimed, float* slopes,
                         int count);

}  // namespace r2b2::elementwise
