// Highway compiles this once for each instruction set, so its guard is toggled.
#if defined(R2B2_PARTIAL_STORE) == defined(HWY_TARGET_TOGGLE)
#ifdef R2B2_PARTIAL_STORE
#undef R2B2_PARTIAL_STORE
#else
#define R2B2_PARTIAL_STORE
#endif

#include <hwy/highway.h>

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE {

/// Touches nothing past the first `count` values.
template <class Tag>
HWY_INLINE void store_first(int count, hwy::HWY_NAMESPACE::Vec<Tag> values, Tag tag, float* to) {
  namespace hn = hwy::HWY_NAMESPACE;
#if HWY_MEM_OPS_MIGHT_FAULT
  float all[hn::MaxLanes(Tag())];
  hn::StoreU(values, tag, all);
  std::copy_n(all, count, to);
#else
  hn::BlendedStore(values, hn::FirstN(tag, count), tag, to);
#endif
}

}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
