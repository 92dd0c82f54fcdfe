// For clang-tidy only. Clang 14 instantiates the constexpr members of std::vector at once, and so
// trips over LibTorch 1.13's vectors of incomplete types. This reads <vector> without that keyword.
#pragma once
#pragma GCC system_header

#include <memory>
#include <string>

#pragma push_macro("_GLIBCXX20_CONSTEXPR")
#undef _GLIBCXX20_CONSTEXPR
#define _GLIBCXX20_CONSTEXPR
// Its one constexpr overload of this name would no longer match its earlier declaration.
#define __fill_a1 __fill_a1_without_constexpr
#include <vector>
#undef __fill_a1
#pragma pop_macro("_GLIBCXX20_CONSTEXPR")
