#pragma once

#include <chrono>
#include <functional>
#include <map>

#include "data/support/json.hpp"

// Our side of the benchmarks. Each work takes its problem from speed.py, and returns what it
// measured.
namespace r2b2 {

inline double seconds_of(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

Json time_table_game(const Json& problem);
Json time_move(const Json& problem);
Json time_fit(const Json& problem);
Json time_passes(const Json& problem);
Json time_decoding(const Json& problem);
Json time_attack(const Json& problem);
Json time_gradient(const Json& problem);
Json time_large_attack(const Json& problem);

using Works = std::map<std::string, Json (*)(const Json&)>;
Works defender_works();

}  // namespace r2b2
