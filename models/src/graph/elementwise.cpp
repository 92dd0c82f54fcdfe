#include "graph/elementwise.hpp"

// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/elementwise.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace r2b2::elementwise::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

struct FlooredSum {
  float floor;

  template <class Tag, class Vector>
  HWY_INLINE Vector operator()(Tag tag, Vector a, Vector b) const {
    const Vector sum = hn::Add(a, b);
    return hn::IfThenElse(hn::Lt(sum, hn::Set(tag, floor)), hn::Set(tag, floor), sum);
  }
};

struct SlopeBetween {
  float floor;
  float ceiling;

  template <class Tag, class Vector>
  HWY_INLINE Vector operator()(Tag tag, Vector result, Vector slope) const {
    return hn::IfThenZeroElse(
        hn::Or(hn::Le(result, hn::Set(tag, floor)), hn::Ge(result, hn::Set(tag, ceiling))), slope);
  }
};

struct Larger {
  template <class Tag, class Vector>
  HWY_INLINE Vector operator()(Tag /*tag*/, Vector value, Vector largest) const {
    return hn::IfThenElse(hn::Or(hn::IsNaN(value), hn::Lt(largest, value)), value, largest);
  }
};

template <class Tag>
HWY_INLINE void claim(Tag tag, const float* values, const float* largest, float* unclaimed,
                      float* slopes) {
  const auto wins = hn::Eq(hn::LoadU(tag, values), hn::LoadU(tag, largest));
  const auto left = hn::LoadU(tag, unclaimed);
  hn::StoreU(hn::Add(hn::LoadU(tag, slopes), hn::IfThenElseZero(wins, left)), tag, slopes);
  hn::StoreU(hn::IfThenZeroElse(wins, left), tag, unclaimed);
}

template <class Operation>
HWY_INLINE void combine(Operation operation, const float* a, const float* b, float* results,
                        int count) {
  const hn::ScalableTag<float> wide;
  const hn::CappedTag<float, 1> one;
  const auto lanes = static_cast<int>(hn::Lanes(wide));
  int i = 0;
  for (; i + lanes <= count; i += lanes) {
    hn::StoreU(operation(wide, hn::LoadU(wide, a + i), hn::LoadU(wide, b + i)), wide, results + i);
  }
  for (; i < count; ++i) {
    hn::StoreU(operation(one, hn::LoadU(one, a + i), hn::LoadU(one, b + i)), one, results + i);
  }
}

void add_all(const float* a, const float* b, float floor, float* sums, int count) {
  combine(FlooredSum{floor}, a, b, sums, count);
}

void pass_all(const float* results, float floor, float ceiling, const float* slopes, float* passed,
              int count) {
  combine(SlopeBetween{floor, ceiling}, results, slopes, passed, count);
}

void keep_all(const float* values, float* largest, int count) {
  combine(Larger{}, values, largest, largest, count);
}

void claim_all(const float* values, const float* largest, float* unclaimed, float* slopes,
               int count) {
  const hn::ScalableTag<float> wide;
  const auto lanes = static_cast<int>(hn::Lanes(wide));
  int i = 0;
  for (; i + lanes <= count; i += lanes) {
    claim(wide, values + i, largest + i, unclaimed + i, slopes + i);
  }
  for (; i < count; ++i) {
    claim(hn::CappedTag<float, 1>(), values + i, largest + i, unclaimed + i, slopes + i);
  }
}

}  // namespace r2b2::elementwise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2::elementwise {

HWY_EXPORT(add_all);
HWY_EXPORT(pass_all);
HWY_EXPORT(keep_all);
HWY_EXPORT(claim_all);

void add(const float* a, const float* b, float floor, float* sums, int count) {
  HWY_DYNAMIC_DISPATCH(add_all)(a, b, floor, sums, count);
}

void pass_between(const float* results, float floor, float ceiling, const float* slopes,
                  float* passed, int count) {
  HWY_DYNAMIC_DISPATCH(pass_all)(results, floor, ceiling, slopes, passed, count);
}

void keep_larger(const float* values, float* largest, int count) {
  HWY_DYNAMIC_DISPATCH(keep_all)(values, largest, count);
}

void claim_where_largest(const float* values, const float* largest, float* unclaimed, float* slopes,
                         int count) {
  HWY_DYNAMIC_DISPATCH(claim_all)(values, largest, unclaimed, slopes, count);
}

}  // namespace r2b2::elementwise
#endif
